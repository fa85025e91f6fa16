// Bar charts side by side, as SVG that can be read on a light page and on a dark one.

const [LABELS, PANEL, BAR, ROW, TOP] = [150, 285, 205, 26, 34]

/** Each panel is `{ title, values }`, with a number for each name. */
export function barCharts(names, panels, isOurs) {
  const text = (x, y, content, more = '') => `<text x="${x}" y="${y}"${more}>${content}</text>`
  const labels = names.map((name, row) => text(0, TOP + row * ROW + 14, name))

  const bars = panels.flatMap(({ title, values }, column) => {
    const left = LABELS + column * PANEL
    const most = Math.max(...Object.values(values))
    const rows = names.map((name, row) => {
      const [top, width] = [TOP + row * ROW, Math.max(1, Math.round((BAR * values[name]) / most))]
      const fill = isOurs(name) ? '#3b82f6' : '#9ca3af'
      const bar = `<rect x="${left}" y="${top}" width="${width}" height="18" rx="2" fill="${fill}"/>`
      return bar + text(left + width + 6, top + 14, values[name].toLocaleString('en'))
    })
    return [text(left, 18, title, ' font-weight="600"'), ...rows]
  })

  const size = `${LABELS + panels.length * PANEL} ${TOP + names.length * ROW}`
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${size}" font-family="sans-serif" font-size="13" fill="#737b88">
${[...labels, ...bars].join('\n')}
</svg>
`
}
