import { TriangleAlert } from 'lucide-react'
import { Component, type ReactNode } from 'react'
import { messageOf } from '../format.js'
import { Empty } from './empty.js'

/** An error boundary: a page that throws while rendering does not take the console with it. */
export class Boundary extends Component<{ children: ReactNode }, { message?: string }> {
  override state: { message?: string } = {}

  static getDerivedStateFromError(error: unknown) {
    return { message: messageOf(error) }
  }

  override render() {
    if (this.state.message === undefined) return this.props.children
    return (
      <Empty icon={TriangleAlert} title="This cannot be shown">
        {this.state.message}
      </Empty>
    )
  }
}
