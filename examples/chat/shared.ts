import { Type } from '@sinclair/typebox'

/** What the people and the agents of a room share. */
export const roomState = {
  messages: {
    schema: Type.Object({
      key: Type.String(),
      author: Type.String(),
      text: Type.String(),
      isAgent: Type.Boolean(),
    }),
  },
}

/** The agents in every room, and how each behaves. */
export const roles = {
  optimist: 'You see what is promising in an idea, and suggest the next step.',
  skeptic: 'You find the weakest point of an idea, and ask about it.',
  scribe: 'You sum up what the room has said so far.',
}

export type Role = keyof typeof roles

export const roleNames = Object.keys(roles) as Role[]
