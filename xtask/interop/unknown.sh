# Disks that hold more, or less, than they seem to. Nothing is written on a guess.
# Needs: sgdisk sfdisk mkfs.fat mkfs.exfat mcopy mke2fs qemu-img xorriso xz gzip tar lz4 jq strace

# The tree `in` in a FAT partition from 1 MiB, and the file `root` in a second one from 9 MiB.
two_partitions() {
  local -r label=$1
  sample_tree in
  head -c 2M /dev/urandom >root
  truncate -s 12M a.img
  printf 'label: %s\nstart=1M,size=8M,type=U\nstart=9M,size=2M\n' "$label" | sfdisk -q a.img
  mkfs.fat --offset 2048 a.img 8192 >/dev/null 2>&1
  mcopy -s -i a.img@@1M in/* in/.hidden ::
  put_at a.img $((9 << 20)) <root
}

# The command must exit with this status, and leave a.img as it was.
spares() {
  cp a.img before
  exits "$@"
  cmp before a.img
}

# fsck reports the code and exits with the status, and info tells of the same fault.
has_finding() {
  local -r image=$1 status=$2 code=$3
  exits "$status" fatkit fsck "$image"
  said "\[$code\]"
  fatkit info "$image" --json | jq -e "any(.findings[]; .code == \"$code\")"
}

check_mkfs_keeps_the_other_partitions_of_every_container() {
  two_partitions gpt
  qemu-img convert -c -O qcow2 -o compression_type=zstd a.img zstd.qcow2
  fatkit mkfs zstd.qcow2 --force
  qemu-img convert zstd.qcow2 after.img && cmp -i 9M:0 -n 2M after.img root

  qemu-img convert -O qcow2 -o lazy_refcounts=on a.img dirty.qcow2
  printf '\1' | put_at dirty.qcow2 79
  qemu-img create -q -f qcow2 -b a.img -F raw backed.qcow2
  qemu-img convert -O vpc a.img dynamic.vhd
  qemu-img convert -O vmdk a.img a.vmdk
  qemu-img convert -O qed a.img a.qed
  qemu-img convert -O parallels a.img a.hds
  xz -0k a.img
  local image
  for image in dirty.qcow2 backed.qcow2 dynamic.vhd a.vmdk a.qed a.hds a.img.xz; do
    cp $image before
    exits 1 fatkit mkfs $image --force --from in
    said '--size with --force replaces all'
    cmp before $image
    fatkit mkfs $image --force --from in --size 12M
    fatkit diff $image in
  done
}

check_a_gpt_is_not_written_over_a_loader() {
  two_partitions gpt
  head -c 100K /dev/urandom | put_at a.img 8192
  has_finding a.img 4 gpt-overwritten
  spares 4 fatkit fsck a.img --repair
  spares 1 fatkit resize a.img 4M
  spares 1 fatkit boot a.img --active
  exits 0 fatkit diff a.img in
  said 'main GPT is damaged'
}

check_a_damaged_copy_of_the_gpt_is_mended() {
  two_partitions gpt
  cp a.img sound.img
  local -i offset
  for offset in 600 1100 $(((12 << 20) - 500)) $(((12 << 20) - 33 * 512 + 60)); do
    printf X | put_at a.img $offset
    cp a.img damaged.img
    has_finding a.img 4 gpt-damaged
    rm -f undo
    exits 1 fatkit fsck a.img --repair --undo-file undo
    cmp a.img sound.img
    fatkit fsck a.img --undo undo
    cmp a.img damaged.img
    cp sound.img a.img
  done
}

# The image has gone onto a larger card, at whose end the backup of an earlier table still lies.
check_the_backup_gpt_of_an_earlier_table_is_not_believed() {
  two_partitions gpt
  truncate -s 30M card.img && sgdisk -n 1 card.img
  put_at card.img 0 <a.img
  cp card.img sound.img
  local -i sectors
  for sectors in 1 33; do
    head -c $((sectors * 512)) /dev/zero | put_at card.img 512
    exits 1 fatkit fsck card.img --repair
    cmp card.img sound.img
  done
}

check_gpt_headers_that_disagree() {
  two_partitions gpt
  cp a.img other.img && sgdisk --disk-guid R other.img
  tail -c 512 other.img | put_at a.img $(((12 << 20) - 512))
  has_finding a.img 4 gpt-damaged
  exits 0 fatkit mkfs a.img --force
  said 'backup GPT is damaged'
}

check_a_lost_first_ebr_is_told_from_an_empty_extended_partition() {
  truncate -s 20M a.img
  printf ',8M,c\n,,E\n,,c\n' | sfdisk -q a.img
  fatkit mkfs a.img -P 1
  cp a.img empty.img
  fatkit mkfs a.img -P 5
  head -c 512 /dev/zero | tee >(put_at empty.img $((9 << 20))) | put_at a.img $((9 << 20))
  wait
  has_finding a.img 4 partition-table
  fatkit fsck empty.img
}

check_mkfs_keeps_snapshots_or_names_them() {
  mkfs.fat -C old.img 4096
  qemu-img convert -O qcow2 old.img a.qcow2 && qemu-img snapshot -c old a.qcow2
  refused 'and snapshots' fatkit mkfs a.qcow2 --size 8M
  fatkit mkfs a.qcow2 --force --label NEW
  qemu-img check a.qcow2
  qemu-img snapshot -a old a.qcow2
  qemu-img compare a.qcow2 old.img
}

check_a_backup_gpt_before_the_end_is_only_a_note() {
  two_partitions gpt
  truncate -s 20M a.img
  has_finding a.img 0 gpt-backup-place
  spares 0 fatkit fsck a.img --repair
}

check_a_download_that_is_cut_off_is_not_clean() {
  two_partitions dos
  qemu-img convert -O qcow2 a.img a.qcow2
  xz -0k a.img && gzip -1k a.img
  truncate -s 10M a.img
  has_finding a.img 4 disk-truncated
  said 'cut off inside partition 2'
  spares 4 fatkit fsck a.img --repair
  local image
  for image in a.img.xz a.img.gz a.qcow2; do
    # A whole number of the qcow2 file's clusters.
    truncate -s -512K $image
    exits 4 fatkit fsck $image
    said 'cut off'
    did_not_say resize
  done
}

check_a_gpt_above_the_limit_is_not_called_ruined() {
  truncate -s 20M a.img && sgdisk --resize-table 8320 -n 1 a.img
  spares 1 fatkit mkfs a.img --force
  said 'limit of 1 MiB'
}

check_partitions_that_overlap() {
  two_partitions dos
  printf '\0\60' | put_at a.img $((462 + 8))
  has_finding a.img 4 partitions-overlap
  spares 4 fatkit fsck a.img --repair
}

check_the_map_shows_what_lies_outside_the_partitions() {
  two_partitions dos
  head -c 100K /dev/urandom | put_at a.img 8192
  truncate -s 20M a.img
  mkfs.fat --offset $((14 * 2048)) a.img 4096 >/dev/null 2>&1
  fatkit info a.img -P 1 --json >info.json
  jq -e 'any(.map[]; .offset == 512 and .content == "data")' info.json
  jq -e "any(.map[]; .offset == $((14 << 20)) and .owner == \"volume\")" info.json
}

# The card was once one volume, whose backup boot sector is still in the gap. Then its table is lost.
check_a_repair_does_not_go_by_an_earlier_volumes_backup() {
  sample_tree in
  local earlier
  for earlier in 'mkfs.exfat -c 4K' 'mkfs.fat -F 32'; do
    rm -f a.img && truncate -s 64M a.img
    $earlier a.img
    fatkit cp a.img -r in/. ::/
    mkfs.fat --offset 8192 a.img $((60 << 10)) >/dev/null 2>&1
    mcopy -s -i a.img@@4M in/* in/.hidden ::
    head -c 512 /dev/zero | put_at a.img 0
    spares 8 fatkit fsck a.img --repair
    said 4194304
  done
}

# The layer's spare sector has moved into the volume. Its state and its configuration follow that.
check_an_esp32_dump_is_refused() {
  mkdir in && head -c 100K /dev/urandom >in/log
  fatkit mkfs volume.img --size $((250 * 4096)) --sector-size 4096 --from in
  { head -c $((9 * 4096)) volume.img; head -c 4096 /dev/urandom; tail -c +$((9 * 4096 + 1)) volume.img; } >a.img
  truncate -s 1M a.img
  perl -e 'print pack "V8", 0, 1 << 20, 4096, 4096, 16, 16, 2, 32' | put_at a.img $((255 * 4096))
  spares 1 fatkit cat a.img log
  said ESP32
  spares 8 fatkit fsck a.img --repair
  spares 1 fatkit mkfs a.img --force
}

check_the_other_efi_volume_of_an_iso_is_named() {
  mkdir cd && mkfs.fat -C cd/efi.img 2048 >/dev/null
  xorriso -as mkisofs -quiet -o a.iso -e efi.img -no-emul-boot -append_partition 2 0xef cd/efi.img cd
  exits 0 fatkit mkdir a.iso new
  said 'also boots from'
  truncate -s 20M a.iso && echo 10M,,c | sfdisk -q --append --wipe never a.iso
  exits 0 fatkit mkfs a.iso -P 3
  did_not_say 'also boots from'
}

check_an_extended_partition_gives_up_its_boot_flag() {
  truncate -s 20M a.img
  printf ',8M,c\n,,E,*\n' | sfdisk -q a.img
  fatkit mkfs a.img -P 1
  fatkit boot a.img --active
  [[ $(sfdisk -d a.img | grep bootable) == a.img1*bootable && $(sfdisk -d a.img | grep -c bootable) == 1 ]]
}

check_a_doubtful_image_goes_into_a_partition_only_verbatim() {
  sample_tree in
  { gzip <in/EFI/'size 70001.bin'; echo device tree; } >kernel.gz
  tar -czf root.tar.gz in
  mke2fs -q -t ext4 cut.ext4 16M && truncate -s 4M cut.ext4
  local image
  for image in kernel.gz root.tar.gz cut.ext4; do
    printf 'table = "gpt"\n[[partition]]\nimage = "%s"\n' $image >disk.toml
    refused 'verbatim = true' fatkit build a.img disk.toml
    [[ ! -e a.img ]]
    echo 'verbatim = true' >>disk.toml
    fatkit build a.img disk.toml
    cmp -i 1M:0 -n "$(stat -c %s $image)" a.img $image
    rm a.img
  done
}

check_a_layout_that_may_not_be_meant_gets_a_warning() {
  mkdir in && head -c 9000 /dev/zero | tr '\0' x >loader && lz4 -q loader packed
  printf 'table = "mbr"\n[[partition]]\ntype = "linux"\nfrom = "in"\n' >linux.toml
  exits 0 fatkit build linux.img linux.toml
  said 'becomes FAT'
  printf 'table = "mbr"\n[[partition]]\nimage = "packed"\n' >lz4.toml
  exits 0 fatkit build lz4.img lz4.toml
  said 'lz4'
  printf 'table = "mbr"\n[[raw]]\nfile = "loader"\noffset = 0\naround_table = true\n[[partition]]\nfrom = "in"\n' >loader.toml
  exits 0 fatkit build loader.img loader.toml
  said 'id = "0x78787878" keeps them'
  sed -i '1a id = "0x78787878"' loader.toml
  exits 0 fatkit build loader.img loader.toml --force
  cmp -n 444 loader.img loader
}

check_a_name_that_promises_another_format_gets_a_warning() {
  mkdir in
  local name
  for name in a.qcow2.xz a.img.lz4 a.img.lzma a.dmg; do
    exits 0 fatkit mkfs $name --from in
    said 'raw image'
  done
  exits 0 fatkit export a.dmg -o backup.img.gz
  said 'tar archive'
  exits 0 fatkit mkfs huge.img.zst --size 3T --fat exfat
  said '2 TiB'
  exits 0 fatkit ls huge.img.zst
  said 'limit of 2 TiB'
}

# A closed terminal is no reason to stop for a command under nohup.
check_a_hangup_leaves_no_draft() {
  sample_tree in
  local -ra hang_up=(strace -f -o /dev/null -e trace=pwrite64 -e inject=pwrite64:signal=HUP:when=1)
  exits 129 env --default-signal=HUP "${hang_up[@]}" fatkit mkfs a.img --from in
  [[ -z $(find . -name '.fatkit-*' -o -name a.img) ]]
  nohup "${hang_up[@]}" fatkit mkfs a.img --from in
  fatkit diff a.img in
}
