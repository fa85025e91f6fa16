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

export function Figures({ figures }: { figures: Record<string, string | number> }) {
  return (
    <dl className="card figures">
      {Object.entries(figures).map(([name, figure]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{typeof figure === 'number' ? figure.toLocaleString('en') : figure}</dd>
        </div>
      ))}
    </dl>
  )
}
