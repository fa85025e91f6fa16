/** The shop's refund rules. Code enforces them, so no customer can talk the model out of one. */

/** A refund of more than this many dollars waits for staff. */
export const STAFF_ABOVE = 50

/** One of more than this takes a manager. */
const MANAGER_ABOVE = 500

export const needsStaff = (dollars: number): boolean => dollars > STAFF_ABOVE

export const mayApprove = (role: unknown, dollars: number): boolean =>
  role === 'manager' || (role === 'staff' && dollars <= MANAGER_ABOVE)

/** Why a refund is out of the question, even for staff. `order` is absent unless it is the customer's. */
export function objection(dollars: number, order?: { price: number; refunded: number }) {
  if (!order) return 'This account has no such order.'
  // With one refund for each order, a large one cannot be split into parts that need no approval.
  if (order.refunded > 0) return 'That order has had its refund, and an order gets only one.'
  if (dollars > order.price) return `That order cost only $${order.price}.`
}
