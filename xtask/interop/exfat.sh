# exFAT, judged by exfatprogs, exfat-fuse and the Linux driver. This takes root.
# Needs: mkfs.exfat fsck.exfat dump.exfat mount.exfat-fuse losetup blkid sfdisk fsck.fat mcopy 7zz
# Needs: qemu-system-x86_64 cpio busybox

declare device=

unmount() {
  umount mnt 2>/dev/null || true
  [[ -z $device ]] || losetup -d "$device"
  device=
}

# Mounts the volume of an image at mnt.
mount_fuse() {
  trap unmount EXIT
  mkdir -p mnt
  device=$(losetup --find --show --offset "$(info_of offset "$1")" "$1")
  mount.exfat-fuse "$device" mnt >/dev/null
}

# The volume is sound by both checkers, and exfat-fuse finds just what a directory holds.
judge_exfat() {
  local -r image=$1 tree=$2
  fatkit fsck "$image" | grep ': clean'
  fatkit diff "$image" "$tree"
  cp --sparse=always "$image" judged.img
  mount_fuse judged.img
  diff -r "$tree" mnt
  umount mnt
  fsck.exfat -n "$device"
  unmount
}

check_our_volumes_of_every_shape() {
  sample_tree in
  local flags
  for flags in '' '--slack 0' '--size 300M --label Фото' '--cluster-size 512' '--size 4G --cluster-size 32M' \
    '--sector-size 4096' '--table gpt' '--size 64G --preset sd' '--size 4T --cluster-size 1M --table gpt'; do
    rm -f a.img
    fatkit mkfs a.img --fat exfat --from in $flags
    judge_exfat a.img in
  done
}

check_a_card_is_what_other_tools_expect() {
  fatkit mkfs a.img --fat exfat --size 200G --preset sd --label 'My card' --serial 1234-ABCD
  sfdisk -d a.img | grep 'start= *65536,.*type=7$'
  [[ $(blkid -p -O 32M -o value -s LABEL -s UUID -s TYPE a.img | xargs) == 'My card 1234-ABCD exfat' ]]
  trap unmount EXIT
  device=$(losetup --find --show --offset 32M a.img)
  dump.exfat "$device" | tr -d ' \t' >dump.log
  grep 'FATOffset(sectoroffset):32768' dump.log
  grep 'ClusterHeapOffset(sectoroffset):65536' dump.log
  grep 'Clustersize:262144' dump.log
}

check_we_read_and_edit_theirs() {
  sample_tree in
  truncate -s 40M a.img
  mkfs.exfat -L Theirs a.img
  mount_fuse a.img
  cp -r in/. mnt/
  # Two files that grow in turn end up in pieces.
  local -i round
  for round in {1..9}; do
    head -c 5000 /dev/urandom | tee -a {in,mnt}/one >/dev/null
    head -c 5000 /dev/urandom | tee -a {in,mnt}/two >/dev/null
  done
  TZ=UTC touch -d '2024-05-01 12:30:01' mnt/one
  unmount
  judge_exfat a.img in
  [[ $(fatkit label a.img) == Theirs && $(fatkit ls -l a.img /one --tz +02:00) == *'2024-05-01 14:30:01'* ]]

  mkdir in/new && for round in {1..200}; do echo $round >"in/new/file number $round"; done
  mv in/two in/EFI/moved && rm -r in/many
  fatkit mv a.img two EFI/moved
  fatkit rm -r a.img many
  fatkit cp a.img -r in/new ::/
  fatkit attrib a.img one --set h
  fatkit label a.img Ours --serial 0000-0007
  judge_exfat a.img in
  local step
  for step in 'defrag --sort' trim 'resize 30M' 'resize 35M' 'resize 900M' 'resize min'; do
    fatkit ${step%% *} a.img $(cut -s -d ' ' -f 2 <<<"$step")
    judge_exfat a.img in
  done
}

check_a_file_of_more_than_4_gib() {
  mkdir in && echo start >in/large && truncate -s 4100M in/large && echo end >>in/large
  refused 'fat exfat' fatkit mkfs a.img --from in
  fatkit mkfs a.img --from in --fat exfat
  fsck.exfat -n a.img
  refused 'too large' fatkit resize a.img --fat 32
  mount_fuse a.img
  [[ $(stat -c %s mnt/large) == $(stat -c %s in/large) && $(tail -c 4 mnt/large) == end ]]
  fatkit diff a.img in
}

check_conversions_both_ways() {
  sample_tree in
  # mcopy changes its case.
  rm in/café.txt
  mkfs.fat -C a.img -n CARD 40000
  mcopy -s -m -i a.img in/* in/.hidden ::
  fatkit ls -lR a.img >before.log
  fatkit resize a.img --fat exfat
  judge_exfat a.img in
  fatkit resize a.img --fat 16
  judge a.img in
  fatkit ls -lR a.img | diff before.log -
}

check_repairs_satisfy_fsck_exfat() {
  sample_tree in
  fatkit mkfs sound.img --fat exfat --size 8M --from in
  local -ri data=$(fatkit info sound.img / --json | sed -n 's/.*"offset": \([0-9]*\).*/\1/p' | head -1)
  local offset fill
  for offset in 0 6144 12288 $((data - 12288)) $((data - 8192)) $data $((data + 512)) $((data + 8192)); do
    for fill in '\0' '\377' '\205'; do
      cp sound.img a.img
      head -c 512 /dev/zero | tr '\0' "$fill" | dd of=a.img bs=512 seek=$((offset / 512)) conv=notrunc status=none
      fatkit fsck a.img --repair || (($? == 1))
      rm -rf out && fatkit cp a.img -r ::/ out
      judge_exfat a.img out
    done
  done
}

check_linux_reads_ours_and_we_read_what_it_writes() {
  sample_tree in
  fatkit mkfs plain.img --fat exfat --size 40M --from in
  fatkit mkfs tiny.img --fat exfat --size 20M --cluster-size 512 --from in --table mbr
  fatkit mkfs native4k.img --fat exfat --size 40M --sector-size 4096 --from in --table gpt
  mkdir guest && (cd in && find . -type f -exec md5sum {} +) >guest/sums
  local -r edits='mv lower.txt "EFI/A new name"; rm -r "Empty folder" UPPER.TXT; mkdir new
    for n in $(seq 90); do echo $n >>new/grows; echo $n >"many/by Linux $n"; seq 200 >>Mixed.Txt; done
    truncate -s 99999 a.dtbo'
  in_linux exfat "for image in *.img; do (cd \$image; md5sum -sc /sums; $edits
    touch -d '2024-05-01 12:30:01' new/grows); done" plain.img tiny.img native4k.img
  (cd in && eval "$edits")
  local image
  for image in plain.img tiny.img native4k.img; do
    fatkit fsck $image | grep ': clean'
    fatkit diff $image in
    [[ $(fatkit ls -l $image new/grows) == *'2024-05-01 12:30:01'* ]]
  done
}

check_a_device_gives_its_sector_size_and_is_resized_in_place() {
  sample_tree in
  head -c 64M /dev/urandom >a.img
  trap unmount EXIT
  device=$(losetup --find --show --sector-size 4096 a.img)
  fatkit mkfs "$device" --fat exfat --from in --force 2>&1 | grep 'Windows ignores'
  [[ $(info_of sector_size "$device") == 4096 ]]
  fatkit resize "$device" 20M
  fsck.exfat -n "$device"
  fatkit resize "$device" max
  refused 'only a raw image file can be converted' fatkit resize "$device" --fat 16
  unmount
  [[ $(info_of total_bytes a.img) == $((64 << 20)) ]]
  judge_exfat a.img in
}

check_a_resized_bitmap_is_what_linux_expects() {
  sample_tree in
  fatkit mkfs shrunk.img --fat exfat --size 256M --cluster-size 4K --from in
  fatkit resize shrunk.img 40M
  cp shrunk.img regrown.img
  fatkit resize regrown.img 250M
  in_linux exfat 'for image in *.img; do echo new >$image/new; done' shrunk.img regrown.img
  echo new >in/new
  judge_exfat shrunk.img in
  judge_exfat regrown.img in
}

# The bitmap's old place is junk, and the first blank cluster lies between two files.
check_a_new_bitmap_is_one_run() {
  mkdir in
  local name
  for name in first gap last; do head -c 4096 /dev/urandom >in/$name; done
  truncate -s 256M a.img && mkfs.exfat -c 4K a.img
  for name in first gap last; do fatkit cp a.img in/$name ::/; done
  fatkit rm a.img gap && rm in/gap
  fatkit trim a.img
  local -ri heap=$((512 * $(od -An -tu4 -j88 -N4 a.img)))
  # Two clusters of the bitmap, two of the up-case table, and their entries in the root.
  yes | head -c $((4 * 4096 + 96)) | dd of=a.img bs=4K seek=$((heap / 4096)) conv=notrunc status=none || true
  exits 1 fatkit fsck a.img --repair
  in_linux exfat 'dd if=/dev/zero of=a.img/large bs=1M count=140; rm a.img/large' a.img
  fatkit fsck a.img
  fatkit cat a.img last | cmp - in/last
}
