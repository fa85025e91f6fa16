export const accounts = new Map([
  ['customer-1', 'Has bought filters, a grinder and an espresso machine'],
  ['customer-2', 'Has bought a milk jug and a kettle'],
  ['staff', 'Approves refunds, and sees the ledger'],
  ['manager', 'Approves the largest refunds too'],
])

export function SignIn() {
  return (
    <main className="sign-in">
      <h1>Coffee gear support</h1>
      <p className="away">
        This sign-in is a stand-in: anyone can be any account. Open each in a tab of its own.
      </p>
      {[...accounts].map(([name, about]) => (
        <a key={name} className="card" href={`?as=${name}`}>
          <b>{name}</b> <span className="note">{about}</span>
        </a>
      ))}
    </main>
  )
}
