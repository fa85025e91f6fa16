// No test may reach a real model service or a developer's own server, whatever the shell has set.
for (const name of Object.keys(process.env)) {
  if (
    /^(ANTHROPIC|OPENAI|OPENROUTER|GEMINI|BRAVE|AGENTS|ELECTRIC_AGENTS)_|^(FORCE_COLOR|DATABASE_URL)$/.test(
      name,
    )
  ) {
    delete process.env[name]
  }
}

// Nor may it use the machine's proxy, or its settings for TLS to Postgres.
for (const name of Object.keys(process.env)) {
  if (/^((https?|all|no)_proxy$|NODE_USE_ENV_PROXY$|PGSSL)/i.test(name)) delete process.env[name]
}

// Nor may it read a developer's .env, or their global mcp.json and start the commands in it.
process.env.AGENTS_ENV_FILE = ''
process.env.AGENTS_CONFIG_DIR = '/dev/null/wakelog'
