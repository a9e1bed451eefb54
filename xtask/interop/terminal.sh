# What only a terminal is shown.
# Needs: script

# Runs a command line on a terminal, and prints what that got.
on_terminal() {
  TERM=xterm script --quiet --return --command "$1" /dev/null || true
}

check_colour() {
  mkdir -p in/dir && echo text >in/file
  fatkit mkfs a.img --from in --size 4M
  echo other >in/file
  local line
  for line in 'ls a.img' 'fsck a.img' 'diff a.img in' 'info a.img --map'; do
    [[ $(on_terminal "fatkit $line") == *$'\e['* ]] || fail "no colour: $line"
    [[ $(on_terminal "NO_COLOR=1 fatkit $line") != *$'\e'* ]] || fail "NO_COLOR is ignored: $line"
    [[ $(on_terminal "CLICOLOR_FORCE=1 fatkit $line | cat") != *$'\e'* ]] || fail "colour in a pipe: $line"
  done
}

check_summaries() {
  fatkit mkfs a.img --size 4M
  [[ $(on_terminal 'fatkit trim a.img') == *'a.img: '*erased* ]]
  [[ $(on_terminal 'fatkit defrag a.img --sort') == *sorted* ]]
  [[ -z $(on_terminal 'fatkit trim -q a.img') && -z $(fatkit trim a.img && fatkit defrag a.img) ]]
}
