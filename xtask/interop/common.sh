# What every suite uses. ROOT is the repository; the working directory is empty.

trap 'echo "failed at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR

fail() {
  echo "$*" >&2
  return 1
}

# The command must fail, and say the phrase.
refused() {
  local -r phrase=$1
  shift
  if "$@" 2>refusal.log; then fail "was not refused: $*"; fi
  grep -q "$phrase" refusal.log || fail "$(<refusal.log)"
}

# A tree with every kind of name, and files around the edges of a cluster.
sample_tree() {
  local -r top=$1
  local -i size number
  mkdir -p "$top/EFI/BOOT" "$top/Empty folder" "$top/many"
  for size in 0 1 511 512 513 4096 70001 1300000; do head -c $size /dev/urandom >"$top/EFI/size $size.bin"; done
  for number in {1..60}; do echo $number >"$top/many/sensor-reading-$number.csv"; done
  local name
  for name in lower.txt UPPER.TXT Mixed.Txt a.dtbo .hidden thirteen-char twenty-six-characters-long café.txt 日本語.txt 'a+b=c;d' "$(printf 'n%.0s' {1..255})"; do
    echo "$name" >"$top/$name"
  done
}

# fsck.fat, mtools and 7-Zip agree that a bare image is sound and holds just what a directory does.
judge() {
  local -r image=$1 tree=$2
  fsck.fat -n "$image" >fsck.log || fail "$(<fsck.log)"
  [[ $(wc -l <fsck.log) == 2 ]] || fail "$(<fsck.log)"
  rm -rf by-mtools by-7zip
  mcopy -s -i "$image" :: by-mtools
  diff -r "$tree" by-mtools
  7zz x -tfat -oby-7zip "$image" >/dev/null
  diff -r "$tree" by-7zip
}

# One number from the top level of `fatkit info --json`.
info_of() {
  local -r key=$1
  shift
  fatkit info "$@" --json | sed -n "s/^  \"$key\": \"\?\([^\",]*\).*/\1/p"
}

# The same for the volume of a partitioned image.
judge_partition() {
  local -r image=$1 tree=$2
  dd if="$image" of=volume.img bs=1M iflag=skip_bytes,count_bytes conv=sparse status=none \
    skip="$(info_of offset "$image")" count="$(info_of total_bytes "$image")"
  judge volume.img "$tree"
}

# SeaBIOS copies its screen to the serial port, and puts cursor moves wherever its timer strikes.
serial_shows() {
  [[ $(LC_ALL=C sed 's/\x1b\[[0-9;?]*[A-Za-z]//g' serial.log | tr -cd '[:graph:]') == *"${1// /}"* ]]
}

# Starts a machine with `uefi` or `bios` firmware, and waits for a text on its serial port.
boots() {
  local -r firmware=$1 text=$2
  shift 2
  local -a machine=(-machine graphics=off)
  [[ $firmware == uefi ]] && machine=(-machine q35 -bios /usr/share/ovmf/OVMF.fd)
  : >serial.log
  # On a busy machine, QEMU can hang when it is asked to end.
  timeout --kill-after 5 90 qemu-system-x86_64 -accel tcg -m 256 "${machine[@]}" -display none -nic none -monitor none \
    -no-reboot -snapshot -serial file:serial.log "$@" &
  local -ri qemu=$!
  while kill -0 $qemu 2>/dev/null && ! serial_shows "$text"; do sleep 0.1; done
  kill $qemu 2>/dev/null || true
  wait $qemu || true
  serial_shows "$text" || fail "never saw '$text': $(tail -c 600 serial.log | tr -cd '[:print:]\n')"
}
