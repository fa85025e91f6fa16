/** Stands in for the shop's database. Prices are in dollars. */
const orders = [
  { customer: 'customer-1', id: '1001', item: 'Paper filters', price: 12 },
  { customer: 'customer-1', id: '1002', item: 'Burr grinder', price: 240 },
  { customer: 'customer-1', id: '1003', item: 'Espresso machine', price: 890 },
  { customer: 'customer-2', id: '2001', item: 'Milk jug', price: 18 },
  { customer: 'customer-2', id: '2002', item: 'Gooseneck kettle', price: 95 },
]

export const ordersOf = (customer: string) => orders.filter((each) => each.customer === customer)
