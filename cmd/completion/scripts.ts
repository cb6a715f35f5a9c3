// Each script hands the line so far to `complete-line`, so it never falls behind the installed commands.
// The line may hold a cap, so it goes by a pipe and never as an argument. The answer is "files" if local
// paths fit too, or else "words", and then a word on each line. An alias ends in a colon, and takes no space.

const functionFor = (program: string): string => `_${program.replaceAll('-', '_')}`;

const bash = (program: string): string => `${functionFor(program)}() {
  local kind word line=\${COMP_LINE:0:COMP_POINT}
  # Bash replaces only what follows the last = or : of a word.
  local typed=\${line##* }
  local kept=\${typed%"$2"}
  COMPREPLY=()
  {
    read -r kind
    while IFS= read -r word; do
      [[ $word == *: ]] && compopt -o nospace
      word=\${word#"$kept"}
      [[ $word ]] && printf -v word %q "$word" && COMPREPLY+=("$word")
    done
  } < <(printf %s "$line" | ${program} complete-line 2>/dev/null)
  if [[ $kind == files && $kept != *: ]]; then compopt -o default; fi
}
complete -F ${functionFor(program)} ${program}`;

const zsh = (program: string): string => `#compdef ${program}
${functionFor(program)}() {
  local -a answer
  answer=(\${(f)"$(print -rn -- "\${words[1,CURRENT-1]} $PREFIX" | ${program} complete-line 2>/dev/null)"})
  compadd -S '' -- \${(M)answer[2,-1]:#*:}
  compadd -- \${answer[2,-1]:#*:}
  if [[ $answer[1] == files ]]; then
    [[ $PREFIX == --* ]] && compset -P 1 '*='
    _files
  fi
}
if [[ $funcstack[1] == _${program} ]]; then ${functionFor(program)}; else compdef ${functionFor(program)} ${program}; fi`;

const fish = (program: string): string => `function ${functionFor(program)}
    set -l line (commandline -cp | string collect)
    set -l answer (printf %s "$line" | ${program} complete-line 2>/dev/null)
    string join \\n -- $answer[2..]
    if test "$answer[1]" = files
        __fish_complete_path (commandline -ct)
    end
end
complete -c ${program} -f -a '(${functionFor(program)})'`;

export const SCRIPTS = { bash, zsh, fish };
