const icon = new URL('../icon.svg', import.meta.url).href

export function Logo() {
  return (
    <a className="logo" href="#/">
      <img src={icon} alt="" width={22} height={22} /> Wakelog
    </a>
  )
}
