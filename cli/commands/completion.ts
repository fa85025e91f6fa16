/** Each script hands the words so far to `agents __complete`, and offers files if that has nothing. */
import { print } from '../terminal.js'

export const skipsEnvFile = true

const scripts = {
  bash: `# In ~/.bashrc: eval "$(agents completion bash)"
_agents() {
  local line words quoted
  # COMP_WORDS is also split at ":" and "=", which URLs and ids may hold.
  read -a words <<< "\${COMP_LINE:0:COMP_POINT}"
  [[ -z $2 && \${COMP_LINE:COMP_POINT-1:1} == ' ' ]] && words+=('')
  local last=\${words[\${#words[@]}-1]} kept
  kept=\${last%"\${last##*[:=]}"}
  COMPREPLY=()
  while IFS= read -r line; do
    line=\${line%%$'\\t'*}
    printf -v quoted %q "\${line#"$kept"}"
    COMPREPLY+=("$quoted")
    [[ $line == */ ]] && compopt -o nospace 2>/dev/null
  done < <(agents __complete -- "\${words[@]:1}" 2>/dev/null)
}
complete -o default -F _agents agents`,

  zsh: `#compdef agents
# In ~/.zshrc, after compinit: eval "$(agents completion zsh)"
_agents() {
  local line value
  local -a whole partial
  for line in "\${(@f)$(agents __complete -- "\${(@Q)words[2,CURRENT]}" 2>/dev/null)}"; do
    value=\${line%%$'\\t'*}
    [[ -z $value ]] && continue
    line="\${\${value//\\\\/\\\\\\\\}//:/\\\\:}:\${line#*$'\\t'}"
    if [[ $value == */ ]]; then partial+=("$line"); else whole+=("$line"); fi
  done
  if (( $#whole + $#partial )); then _describe agents whole -- partial -S ''; else _files; fi
}
if [[ $funcstack[1] == _agents ]]; then _agents "$@"; else compdef _agents agents; fi`,

  fish: `# agents completion fish > ~/.config/fish/completions/agents.fish
function __agents_complete
    set -l last (commandline -ct)
    set -l plain (string unescape -- "$last")
    set -l found (agents __complete -- (commandline -opc)[2..] "$plain" 2>/dev/null)
    if set -q found[1]
        printf '%s\\n' $found
    else
        __fish_complete_path "$last"
    end
end
complete -c agents -f -a '(__agents_complete)'`,
}

export async function run(shell: keyof typeof scripts): Promise<void> {
  print(scripts[shell])
}
