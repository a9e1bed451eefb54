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

# The command must exit with this status. Both of its streams go to said.log.
exits() {
  local -ri expected=$1
  local -i status=0
  shift
  "$@" >said.log 2>&1 || status=$?
  ((status == expected)) || fail "exit $status, not $expected: $*: $(<said.log)"
}

# The last command that `exits` ran has said the phrase.
said() {
  grep -q -- "$1" said.log || fail "did not say '$1': $(<said.log)"
}

did_not_say() {
  if grep -q -- "$1" said.log; then fail "said '$1': $(<said.log)"; fi
}

# Writes standard input into a file, at an offset in bytes.
put_at() {
  dd of="$1" oflag=seek_bytes seek="$2" conv=notrunc status=none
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

# Packs `guest` and BusyBox into `initrd`, which runs the script on standard input and then says 'all done'.
make_initrd() {
  mkdir -p guest/{bin,dev,sys}
  cp "$(command -v busybox)" guest/bin/
  cat >guest/init <<INIT
#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t sysfs sys /sys && mount -t devtmpfs dev /dev
$(cat)
echo all done
poweroff -f
INIT
  chmod +x guest/init
  (cd guest && find . | cpio -o -H newc --quiet) >initrd
}

# Runs a script in Linux, with the volume of each of the images mounted under its own name by one driver.
in_linux() {
  local -r driver=$1 script=$2 linux=$ROOT/target/linux
  shift 2
  local options=iocharset=utf8
  [[ $driver == exfat ]] || options=utf8,shortname=mixed
  mkdir -p guest
  cp "$linux"/*.ko guest/
  echo "$script" >guest/script
  make_initrd <<INIT
for module in nls_utf8 nls_ascii nls_cp437 fat vfat exfat; do insmod \$module.ko; done
until [ \$(ls /sys/block | grep -c nvme) = $# ]; do sleep 0.2; done
sleep 1
for disk in \$(ls /sys/block | grep nvme); do
  name=\$(cat /sys/block/\$disk/device/serial)
  mkdir \$name && mount -t $driver -o $options \$(ls /dev/\$disk* | tail -1) \$name
done
sh -e /script && umount *.img && ! dmesg | grep FAT-fs && echo it went well
INIT
  local -a drives=()
  local image sector
  for image; do
    sector=$(info_of sector_size "$image")
    drives+=(-drive "file=$image,format=raw,if=none,id=$image,snapshot=off")
    drives+=(-device "nvme,drive=$image,serial=$image,logical_block_size=$sector,physical_block_size=$sector")
  done
  boots bios 'all done' -kernel "$linux/vmlinuz" -initrd initrd -append 'console=ttyS0 quiet' "${drives[@]}"
  serial_shows 'it went well' || fail "$(tail -c 1500 serial.log)"
}
