/** Failures that have no form to show in. */
import { CircleAlert } from 'lucide-react'
import { useEffect, useState } from 'react'
import { messageOf } from '../format.js'

const SHOWN_MS = 8000

let show: ((message: string) => void) | undefined

export function toast(error: unknown): void {
  show?.(messageOf(error))
}

export function Toasts() {
  const [messages, setMessages] = useState<string[]>([])

  useEffect(() => {
    show = (message) => {
      const others = (all: string[]) => all.filter((each) => each !== message)
      setMessages((all) => [...others(all), message])
      setTimeout(() => setMessages(others), SHOWN_MS)
    }
  }, [])

  return (
    <div className="toasts">
      {messages.map((message) => (
        <p key={message} role="alert">
          <CircleAlert /> {message}
        </p>
      ))}
    </div>
  )
}
