# A real Linux kernel under QEMU, as the judge of partition tables. `xtask/interop/fetch-linux` gets it.
# Needs: qemu-system-x86_64 cpio busybox sfdisk sgdisk xorriso jq mkfs.fat mformat

# Prints each disk's partitions as the kernel found them: the image's name, the number, the start and the length.
kernel_partitions() {
  local -r kernel=$ROOT/target/linux/vmlinuz
  [[ -f $kernel ]] || fail "no $kernel: run xtask/interop/fetch-linux"
  make_initrd <<INIT
until [ \$(ls /sys/block | grep -c nvme) = $# ]; do sleep 0.2; done
sleep 2
for partition in /sys/block/nvme*/nvme*p*; do
  cd \$partition && echo partition: \$(cat ../device/serial partition start size)
done
INIT
  local -a drives=()
  local image
  for image; do drives+=(-drive "file=$image,format=raw,if=none,id=$image" -device "nvme,drive=$image,serial=$image"); done
  boots bios 'all done' -kernel "$kernel" -initrd initrd -append 'console=ttyS0 quiet' "${drives[@]}"
  tr -d '\r' <serial.log | sed -n 's/.*partition: //p'
}

our_partitions() {
  local image
  for image; do
    fatkit info "$image" --json | jq -r ".partitions[] | \"$image \(.number) \(.offset / 512) \(.size / 512)\""
  done
}

# Writes one entry of an MBR or EBR: the image, the sector, the index, the type, the start and the length.
put_entry() {
  perl -e 'open F, "+<", shift; ($sector, $index, @entry) = @ARGV;
    seek F, $sector * 512 + 446 + $index * 16, 0; print F pack "V4", 0, @entry;
    seek F, $sector * 512 + 510, 0; print F "\x55\xaa"' "$@"
}

# The disks that partitioners make, some with a past.
usual_disks() {
  truncate -s 64M {mbr,logical,gpt,hybrid,moved,over-fat,over-backup,over-gpt}.img
  printf 'mbr.img2: start=2048,size=8192,type=c,bootable\nmbr.img4: start=20480,type=83\n' | sfdisk -q mbr.img
  printf ',4M,83\n,,f\n,4M,c,*\n,8M,82\n,,83\n' | sfdisk -q logical.img
  sgdisk -n 1::+8M -t 1:ef00 -c 1:boot -A 1:set:2 -n 7::+4M -n 100:: gpt.img
  sgdisk -n 1::+8M -t 1:0700 -n 2:: -h 1 hybrid.img
  sgdisk -j 2016 -n 1:4096:+8M moved.img
  mkfs.fat over-fat.img
  mkfs.fat -F 32 over-backup.img
  dd if=/dev/zero of=over-backup.img count=1 conv=notrunc status=none
  sgdisk -n 1::+8M over-gpt.img
  dd if=/dev/zero of=over-gpt.img count=1 conv=notrunc status=none
  local image
  for image in over-*.img; do printf 'label: dos\n4096,16384,c\n' | sfdisk -q --wipe never "$image"; done
  mkdir iso && mkfs.fat -C iso/efi.img 1440
  head -c 432 /dev/zero >mbr.bin
  { head -c 64 /dev/zero; printf '\xfb\xc0\x78\x70'; head -c 4028 /dev/zero; } >iso/boot.bin
  xorriso -as mkisofs -quiet -o iso.img -isohybrid-mbr mbr.bin -b boot.bin -no-emul-boot -boot-load-size 4 \
    -eltorito-alt-boot -e efi.img -no-emul-boot -isohybrid-gpt-basdat iso
  # These are judged as we leave them.
  for image in logical:7 gpt:100 hybrid:1 moved:1; do
    cp "${image%:*}.img" "resized-${image%:*}.img"
    truncate -s 100M "resized-${image%:*}.img"
    fatkit mkfs "resized-${image%:*}.img" -P "${image#*:}"
    fatkit resize "resized-${image%:*}.img" -P "${image#*:}" min
    [[ $image == hybrid:1 ]] || fatkit resize "resized-${image%:*}.img" -P "${image#*:}" max
  done
}

check_partitions_are_those_that_sfdisk_lists() {
  usual_disks
  local image
  for image in *.img; do
    diff <(sfdisk --json "$image" | jq -r '.partitiontable | .id as $id | .partitions[] | select(.type != "f") |
        (.node | capture("(?<n>[0-9]+)$").n) as $number |
        [$number, .start, .size, (.type | ascii_downcase), (.bootable or .attrs == "LegacyBIOSBootable"),
          (.uuid // "\($id[2:])-0\($number)" | ascii_downcase), .name] | @tsv') \
      <(fatkit info "$image" --json | jq -r '.partitions[] |
        [.number, .offset / 512, .size / 512, (.type | sub("^0x0?"; "")), .active, .partuuid, .name] | @tsv') ||
      fail "$image"
  done
  for image in resized-{gpt,moved}.img; do sgdisk -v $image | grep 'No problems found'; done
  sfdisk --verify resized-logical.img | grep 'No errors detected'
}

check_partitions_are_those_that_linux_finds() {
  usual_disks
  truncate -s 64M {os2,dr-dos,junk,two-chains,broken-chain,bare,backup-only}.img
  local image
  for image in {os2,dr-dos,junk,two-chains,broken-chain}.img; do put_entry $image 0 0 5 2048 60000; done
  # All four entries of an EBR in use, the link among them.
  put_entry os2.img 2048 0 6 100 1000
  put_entry os2.img 2048 1 6 2000 1000
  put_entry os2.img 2048 2 5 20000 5000
  put_entry os2.img 2048 3 7 4000 1000
  put_entry os2.img 22048 1 6 63 1000
  # An EBR with only a link, in its first entry.
  put_entry dr-dos.img 2048 0 5 10000 5000
  put_entry dr-dos.img 12048 0 6 63 1000
  # Junk in the last two entries, and in a flag.
  put_entry junk.img 2048 0 6 63 1000
  put_entry junk.img 2048 2 77 50000 50000
  put_entry junk.img 2048 3 6 2000 1000
  printf '\x37' | dd of=junk.img bs=1 seek=$((2048 * 512 + 446)) conv=notrunc status=none
  put_entry two-chains.img 0 2 133 70000 30000
  put_entry two-chains.img 2048 0 6 63 1000
  put_entry two-chains.img 70000 0 131 63 1000
  put_entry broken-chain.img 2048 0 6 63 1000
  put_entry broken-chain.img 2048 1 5 10000 5000
  mkfs.fat bare.img
  sgdisk -n 1:: backup-only.img
  dd if=bare.img of=backup-only.img bs=1M count=1 conv=notrunc status=none

  # Linux shows an extended partition as a stub of two sectors.
  kernel_partitions *.img | grep -v ' 2$' | sort >theirs
  our_partitions *.img | sort | diff theirs -
  (($(wc -l <theirs) > 35))
}

# Linux checks every file that we wrote, and then we check what it wrote.
check_the_vfat_driver_mounts_and_edits_our_volumes() {
  sample_tree in
  fatkit mkfs fat12.img --fat 12 --size 4M --from in
  fatkit mkfs fat16.img --fat 16 --size 20M --table mbr
  fatkit cp fat16.img -r in/. ::/
  fatkit mkfs fat32.img --fat 32 --size 300M --sector-size 4096 --from in
  fatkit mkfs converted.img --fat exfat --size 20M --table gpt --from in
  fatkit resize converted.img 40M --fat 32 --fit-disk
  fatkit defrag converted.img --sort
  local -ra images=(fat12.img fat16.img fat32.img converted.img)
  mkdir guest
  (cd in && find . -type f -exec md5sum {} +) >guest/sums
  local -r edits='mv lower.txt "EFI/A new name"; rm -r "Empty folder" UPPER.TXT; mkdir new
    for n in $(seq 90); do echo $n >"many/by Linux $n"; seq 200 >>Mixed.Txt; done'
  in_linux vfat "for image in *.img; do (cd \$image; md5sum -sc /sums; $edits); done" "${images[@]}"
  (cd in && eval "$edits")
  local image
  for image in "${images[@]}"; do
    fatkit fsck "$image" | grep ': clean'
    fatkit diff "$image" in
  done
}
