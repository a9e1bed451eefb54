# Partition tables, block maps and firmware.
# Needs: sfdisk sgdisk fdisk blkid bmaptool mkfs.ext4 syslinux qemu-system-x86_64 fsck.fat mcopy 7zz
# Needs: /usr/share/ovmf/OVMF.fd /usr/lib/systemd/boot/efi/systemd-bootx64.efi /usr/lib/syslinux/mbr/mbr.bin

gpt_is_sound() {
  sgdisk -v "$1" >sgdisk.log
  grep -q 'No problems found' sgdisk.log && ! grep -qi 'caution\|warning' sgdisk.log || fail "$(<sgdisk.log)"
}

check_our_tables_are_accepted() {
  sample_tree in
  fatkit mkfs gpt.img --size 100M --table gpt --preset esp --from in --label ESP --serial 1234-ABCD
  gpt_is_sound gpt.img
  sfdisk -d gpt.img | grep 'start= *2048.*type=C12A7328-F81F-11D2-BA4B-00A0C93EC93B'
  [[ $(blkid -p -o value -s PTTYPE gpt.img) == gpt ]]
  [[ $(blkid -p -O 1048576 -o value -s LABEL -s UUID -s VERSION gpt.img | xargs) == 'ESP 1234-ABCD FAT32' ]]
  judge_partition gpt.img in
  fatkit mkfs auto.img --table gpt --from in
  gpt_is_sound auto.img
  fatkit mkfs 4k.img --size 64M --table gpt --sector-size 4096
  fdisk -b 4096 -l 4k.img 2>&1 | tee fdisk.log | grep '4k.img1 *256 '
  [[ $(<fdisk.log) != *corrupt* && $(<fdisk.log) != *mismatch* ]]

  local size type
  for size in 3M:1 20M:4 200M:6 20G:c; do
    type=${size#*:}
    fatkit mkfs -f mbr.img --size "${size%:*}" --table mbr
    sfdisk --verify mbr.img | grep 'No errors detected'
    # The same entry, CHS fields and all, as sfdisk writes.
    rm -f theirs.img && truncate -r mbr.img theirs.img
    echo "2048,,$type,*" | sfdisk -q theirs.img
    cmp -i 446 -n 66 mbr.img theirs.img
  done
}

check_one_partition_of_theirs_is_formatted_and_nothing_else() {
  sample_tree in
  local table number
  for table in $'label: dos\n,8M,83\n,,5\n,10M,83\n,12M,e:6' $'label: gpt\n,8M,L\n,10M,L\nsize=12M,type=U,name=boot:boot'; do
    head -c 40M /dev/urandom >disk.img
    number=${table##*:}
    sfdisk -q disk.img <<<"${table%:*}"
    mkfs.ext4 -qF -E offset=1048576 disk.img 8M
    cp disk.img before.img
    fatkit mkfs disk.img -P "$number" --force --from in
    local -i start=$(info_of offset disk.img)
    cmp -n $start disk.img before.img
    cmp -i $((start + 12 * 1048576)) disk.img before.img
    judge_partition disk.img in
    fatkit info disk.img | grep ' ext4'
    fatkit resize disk.img max
    sfdisk --verify disk.img | grep 'No errors detected'
    cmp -i 1048576 -n 8388608 disk.img before.img
    judge_partition disk.img in
  done
}

check_a_gpt_follows_a_resize_to_the_new_end() {
  sample_tree in
  fatkit mkfs disk.img --size 16M --table gpt --from in
  truncate -s 200M disk.img
  fatkit resize disk.img max
  gpt_is_sound disk.img
  fatkit boot disk.img --active
  gpt_is_sound disk.img
  sfdisk -d disk.img | grep 'size= *405504.*LegacyBIOSBootable'
  judge_partition disk.img in
}

check_bmaptool_flashes_from_our_map() {
  sample_tree in
  fatkit mkfs disk.img --size 80M --table gpt --from in --bmap disk.bmap
  bmaptool copy --bmap disk.bmap disk.img flashed.img
  cmp disk.img flashed.img
}

check_systemd_boot_starts_from_gpt_on_uefi() {
  mkdir -p esp/EFI/BOOT esp/loader/entries
  cp /usr/lib/systemd/boot/efi/systemd-bootx64.efi esp/EFI/BOOT/BOOTX64.EFI
  echo 'timeout 30' >esp/loader/loader.conf
  printf 'title Made by fatkit\nlinux /vmlinuz\n' >'esp/loader/entries/a long entry name.conf'
  echo kernel >esp/vmlinuz
  local -i size
  for size in 512 4096; do
    fatkit mkfs $size.img --table gpt --preset esp --sector-size $size --from esp
    boots uefi 'Made by fatkit' -drive file=$size.img,format=raw,if=none,id=disk \
      -device nvme,drive=disk,serial=1,logical_block_size=$size,physical_block_size=$size
  done
}

check_syslinux_starts_from_mbr_on_bios() {
  mkdir in
  printf 'SERIAL 0\nSAY Made by fatkit\nPROMPT 1\n' >in/syslinux.cfg
  fatkit mkfs disk.img --size 64M --table mbr --from in --mbr-code /usr/lib/syslinux/mbr/mbr.bin
  syslinux --offset 1048576 --install disk.img
  fatkit defrag disk.img --sort
  fatkit trim disk.img
  boots bios 'Made by fatkit' -drive file=disk.img,format=raw
}

check_the_default_boot_code_hands_back_to_the_bios() {
  fatkit mkfs floppy.img --preset floppy-1440
  fatkit mkfs disk.img --size 8M --table mbr
  boots bios 'No bootable device' -drive file=floppy.img,format=raw,if=floppy -drive file=disk.img,format=raw -boot order=ac
}

check_their_disks_grow_and_shrink_with_the_last_partition() {
  sample_tree in
  truncate -s 40M {mbr,logical,gpt,hybrid}.img
  printf ',4M,83\n,,c\n' | sfdisk -q mbr.img
  printf ',4M,83\n,,f\n,4M,83\n,,c\n' | sfdisk -q logical.img
  sgdisk -n 1::+4M -n 2:: -t 2:0700 gpt.img
  sgdisk -n 1::+4M -n 2::+30M -t 2:0700 -h 2 hybrid.img
  local image size
  for image in mbr.img:2 logical.img:6 gpt.img:2 hybrid.img:2; do
    fatkit mkfs "${image%:*}" -P "${image#*:}" --from in
    image=${image%:*}
    for size in 20M 30M 300M min; do
      fatkit resize "$image" $size --fit-disk
      sfdisk --verify "$image" 2>&1 | tee verify.log | grep 'No errors detected'
      [[ $(<verify.log) != *GPT* ]] || fail "$(<verify.log)"
      [[ $image != [gh]* ]] || sgdisk -v "$image" | grep 'No problems found'
      (($(stat -c %s "$image") - $(info_of offset "$image") - $(info_of total_bytes "$image") < 2 << 20))
      judge_partition "$image" in
    done
  done
}
