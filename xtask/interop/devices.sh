# Block devices and filesystems that share extents, on loop devices of our own. This takes root.
# Needs: losetup partx sfdisk mount mkfs.ext4 mkfs.xfs mkfs.btrfs filefrag strace fsck.fat mcopy 7zz

declare device=

release() {
  umount mnt 2>/dev/null || true
  [[ -z $device ]] || losetup -d "$device"
  device=
}

# Sets `device` to a loop device over a file.
attach() {
  trap release EXIT
  device=$(losetup --find --show "$@")
}

# Not every kernel can read a partition table by itself.
attach_partitioned() {
  attach --partscan "$1"
  [[ -b ${device}p1 ]] || partx --add "$device"
}

# The number, start and length of each partition that the kernel has.
kernel_view() {
  cat "/sys/class/block/${device#/dev/}"/*p[0-9]*/{partition,start,size} 2>/dev/null | xargs || true
}

check_a_disk_and_its_partitions_see_each_others_writes() {
  truncate -s 64M disk.img
  sfdisk -q disk.img <<<$',20M,e\n,,83'
  attach_partitioned disk.img
  mkfs.fat "${device}p1"
  mkdir in
  local name
  for name in one two three four; do head -c 9000 /dev/urandom >in/$name; done
  # While something has a node open, Linux keeps its cache.
  exec 8<"$device" 9<"${device}p1"
  fatkit cp "$device" in/one ::/
  mcopy -i "${device}p1" in/two ::/
  fatkit cp "$device" in/three ::/
  mcopy -i "$device@@1M" in/four ::/
  fatkit diff "${device}p1" in
  exec 8<&- 9<&-
  # Writers through the two nodes take turns.
  local -a writers=()
  for name in {1..20}; do
    echo $name >in/$name
    fatkit cp "$device$( ((name % 2)) || echo p1)" in/$name ::/ &
    writers+=($!)
  done
  for name in "${writers[@]}"; do wait "$name"; done
  release
  judge_partition disk.img in
}

check_the_kernel_learns_of_a_new_table_or_the_user_does() {
  truncate -s 128M disk.img
  sfdisk -q disk.img <<<$',20M,e\n65536,,83'
  attach_partitioned disk.img
  fatkit mkfs "$device" -P 1 --fat 16 --cluster-size 2K
  mkfs.ext4 -q "${device}p2"
  mkdir mnt && mount "${device}p2" mnt
  fatkit resize "$device" 16M
  [[ $(kernel_view) == '1 2 2048 65536 32768 196608' ]]
  umount mnt
  fatkit mkfs "$device" --preset sd --force
  [[ $(kernel_view) == '1 8192 253952' ]]
  fatkit mkfs "$device" --table gpt --force 9<"${device}p1" 2>said
  grep partprobe said
  fatkit mkfs "$device" --table none --force
  [[ -z $(kernel_view) ]]
}

check_size_and_sector_size_come_from_the_device() {
  sample_tree in
  truncate -s 300M disk.img
  attach --sector-size 4096 disk.img
  refused '4096' fatkit mkfs "$device" --sector-size 512
  fatkit mkfs "$device" --from in --check
  [[ $(info_of sector_size "$device") == 4096 && $(info_of total_bytes "$device") == 314572800 ]]
  refused 'already holds' fatkit mkfs "$device"
  strace -o calls.log -e trace=fdatasync fatkit mkdir "$device" synced && mkdir in/synced
  (($(grep -c fdatasync calls.log) >= 3))
  fatkit resize "$device" 200M
  release
  judge disk.img in
}

check_a_read_only_device_serves_the_reading_commands() {
  sample_tree in
  fatkit mkfs disk.img --from in
  attach --read-only disk.img
  fatkit fsck "$device"
  fatkit diff "$device" in
  refused "$device" fatkit mkdir "$device" d
}

check_what_is_mounted_is_not_written() {
  truncate -s 64M disk.img
  sfdisk -q disk.img <<<$',20M,c\n,,83'
  attach_partitioned disk.img
  mkfs.ext4 -q "${device}p2"
  mkdir mnt && mount "${device}p2" mnt
  refused 'mounted or in use' fatkit mkfs "${device}p2" --force
  refused 'mounted or in use' fatkit mkfs "$device" -P 2 --force
  refused 'mounted or in use' fatkit mkfs "$device" --table gpt --force
  fatkit mkfs "$device" -P 1
  fatkit mkdir "$device" beside-the-mounted-one
  fatkit mkfs "${device}p1" --force
  [[ $(od -An -tu4 -j28 -N4 "${device}p1") -eq 2048 ]]
  echo still-works >mnt/file && sync mnt/file
  release

  rm disk.img && truncate -s 64M disk.img
  attach disk.img
  mkfs.ext4 -q "$device" && mount "$device" mnt
  refused 'mounted or in use' fatkit mkfs "$device" --force
}

check_large_files_are_shared_and_the_bytes_are_the_same_everywhere() {
  sample_tree in
  head -c 40000001 /dev/urandom >in/large
  truncate -s 5M in/holes
  export SOURCE_DATE_EPOCH=1700000000
  fatkit mkfs here.img --fat 32 --size 70M --from in
  mkdir mnt
  local filesystem
  for filesystem in xfs btrfs; do
    rm -f host.img && truncate -s 400M host.img
    "mkfs.$filesystem" -q host.img
    attach host.img
    mount "$device" mnt
    cp -r in mnt/
    taskset 1 fatkit mkfs mnt/there.img --fat 32 --size 70M --from mnt/in
    cmp here.img mnt/there.img
    filefrag -sv mnt/there.img >extents.log
    (($(awk -F: '/shared/ { blocks += $4 } END { print blocks + 0 }' extents.log) >= 9765))
    # The source's hole is really written: the image has far more blocks than the other files need.
    (($(stat -c %b mnt/there.img) * 512 > 46000000))
    fatkit mkfs mnt/across.img --fat 32 --size 70M --from in
    cmp here.img mnt/across.img
    release
  done
}

check_a_full_host_disk_costs_no_file() {
  sample_tree in
  head -c 9M /dev/urandom >large
  mkdir mnt && mount -t tmpfs -o size=5M tmpfs mnt
  trap release EXIT
  fatkit mkfs mnt/a.img --size 64M --from in
  refused 'No space left' fatkit cp mnt/a.img large ::/lower.txt
  refused 'No space left' fatkit resize mnt/a.img 1G
  [[ $(ls -A mnt) == a.img ]]
  judge mnt/a.img in
}

check_salvage_copies_to_any_disk_but_its_own() {
  truncate -s 64M disk.img
  sfdisk -q disk.img <<<$',20M,e\n,,83'
  attach_partitioned disk.img
  sample_tree in
  mkfs.fat "${device}p1" && mcopy -s -i "${device}p1" in/* in/.hidden ::
  mkfs.ext4 -q "${device}p2" && mkdir mnt && mount "${device}p2" mnt
  refused 'lies on this very device' fatkit salvage "$device" --to mnt/new/out
  dd if=/dev/zero of="${device}p1" count=1 conv=fsync
  fatkit salvage "$device" --to out
  diff -r in out
}

check_a_layout_replaces_all_that_a_used_card_shows() {
  sample_tree in
  mkfs.ext4 -q rootfs.ext4 16M
  printf 'table = "mbr"\n[[partition]]\nfrom = "in"\n[[partition]]\nimage = "rootfs.ext4"\n[[partition]]\nsize = "rest"\n' >card.toml
  head -c 64M /dev/urandom >disk.img
  sfdisk -q --label gpt disk.img <<<',,L'
  attach_partitioned disk.img
  refused 'already holds a partition table' fatkit build "$device" card.toml
  refused 'needs the whole disk' fatkit build "${device}p1" card.toml --force
  fatkit build "$device" card.toml --force
  [[ $(kernel_view) == '1 2 3 2048 6144 38912 4096 32768 92160' ]] || fail "$(kernel_view)"
  [[ $(wipefs -i -O TYPE "$device") == dos ]]
  cmp rootfs.ext4 "${device}p2"
  judge "${device}p1" in
}

# udev and the partitioners lock the whole disk, and never a partition.
check_a_partition_waits_for_the_lock_of_its_disk() {
  fatkit mkfs disk.img --size 16M --table mbr
  attach_partitioned disk.img
  exits 124 flock "$device" timeout 2 fatkit mkdir "${device}p1" new
  said 'waiting for another program'
  fatkit mkdir "${device}p1" new
}

check_no_output_goes_over_its_own_input() {
  sample_tree in
  fatkit mkfs disk.img --size 16M --table mbr --from in
  attach_partitioned disk.img
  refused 'image itself' fatkit export "$device" -o "${device}p1"
  refused 'image itself' fatkit export "${device}p1" -o disk.img
  refused 'image itself' fatkit cp "$device" ::/lower.txt "${device}p1"
  refused 'image itself' fatkit cp "$device" ::/lower.txt disk.img
  fatkit diff "$device" in
  release

  tar -cf in.tar in && truncate -s 8M in.tar && cp in.tar before
  attach in.tar
  refused 'cannot be written too' fatkit mkfs "$device" --force --from in.tar
  printf 'table = "mbr"\n[[partition]]\nimage = "in.tar"\nverbatim = true\n' >image.toml
  refused 'would replace' fatkit build "$device" image.toml --force
  printf 'table = "mbr"\n[[partition]]\nfrom = "in.tar"\n' >from.toml
  refused 'in.tar' fatkit build "$device" from.toml --force
  cmp before in.tar
}

check_a_gpt_for_other_sectors_is_named() {
  fatkit mkfs disk.img --size 16M --table gpt --sector-size 4096
  attach disk.img
  refused 'sectors of 4096 bytes' fatkit ls "$device"
}
