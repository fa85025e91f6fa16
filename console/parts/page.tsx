import type { ReactNode } from 'react'

export function Page(props: { title: string; lead: string; children: ReactNode }) {
  return (
    <div className="scroll">
      <div className="page">
        <header>
          <h1>{props.title}</h1>
          <p className="quiet">{props.lead}</p>
        </header>
        {props.children}
      </div>
    </div>
  )
}

export function Table({ columns, children }: { columns: string[]; children: ReactNode }) {
  return (
    <div className="card table">
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column}>{column}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  )
}

export function Group(props: { title: string; note?: ReactNode; children: ReactNode }) {
  return (
    <section className="group" aria-label={props.title}>
      <h2>
        {props.title} <small>{props.note}</small>
      </h2>
      {props.children}
    </section>
  )
}

export type Term = readonly [name: string, value: ReactNode]

export function DescriptionList({ className, terms }: { className: string; terms: Term[] }) {
  return (
    <dl className={className}>
      {terms.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  )
}

export function Figures({ figures }: { figures: Record<string, string | number> }) {
  const show = (each: string | number) =>
    typeof each === 'number' ? each.toLocaleString('en') : each
  const terms = Object.entries(figures).map(([name, each]): Term => [name, show(each)])
  return <DescriptionList className="card figures" terms={terms} />
}
