# The recipes in the manual, run as they are written.
# Needs: make mke2fs e2fsck debugfs sgdisk sfdisk blkid bmaptool syslinux qemu-system-x86_64 fsck.fat mcopy 7zz xz qemu-img
# Needs: /usr/share/ovmf/OVMF.fd /usr/lib/systemd/boot/efi/systemd-bootx64.efi

# Runs the shell blocks under one heading.
follow() {
  awk -v heading="## $1" '/^## / { chosen = $0 == heading } /^```$/ { inside = 0 } chosen && inside; /^```sh$/ { inside = 1 }' \
    "$ROOT/docs/recipes.md" >recipe.sh
  [[ -s recipe.sh ]]
  bash -euo pipefail recipe.sh
}

check_a_uefi_stick() {
  echo kernel >vmlinuz
  follow 'A UEFI stick'
  sgdisk -v stick.img | grep 'No problems found'
  boots uefi 'My system' -drive file=stick.img,format=raw,if=none,id=stick -device qemu-xhci -device usb-storage,drive=stick
}

check_a_raspberry_pi_card() {
  cp -r "$ROOT/demo" firmware
  mkdir -p build rootfs/etc && echo kernel >build/Image && echo pi >rootfs/etc/hostname
  follow 'A Raspberry Pi card'
  sfdisk -d card.img | grep 'start= *8192,.*type=c, bootable'
  bmaptool copy --bmap card.bmap card.img flashed.img
  cp -r firmware expected && cp build/Image expected/kernel8.img && cp cmdline.txt expected/
  judge_partition flashed.img expected
  local -r root="flashed.img?offset=$((260 << 20))"
  e2fsck -fn "$root"
  [[ $(debugfs -R 'cat /etc/hostname' "$root") == pi ]]
  grep "root=PARTUUID=$(blkid -p -o value -s PTUUID flashed.img)-02 " cmdline.txt
}

check_a_makefile() {
  mkdir -p boot rootfs/etc && echo one >boot/uEnv.txt && head -c 300K /dev/urandom >u-boot.bin
  follow 'A Makefile'
  make -q
  cp sd.img first.img
  make -B -o rootfs.ext4
  cmp first.img sd.img
  # A build that fails leaves the last image, and make still knows that it is out of date.
  sleep 0.02 && head -c 1M /dev/urandom >boot/zImage.
  refused 'sd.toml:[0-9]*: .*end in a dot' make
  cmp first.img sd.img
  mv boot/zImage. boot/zImage
  make
  judge_partition sd.img boot
  cmp -i 0:8192 -n 300K u-boot.bin sd.img
}

check_a_downloaded_raspberry_pi_image() {
  cp -r "$ROOT/demo" boot
  truncate -s 200M raspios.img
  printf '8192,64M,c\n139264,,83\n' | sfdisk -q raspios.img
  mkfs.fat -F 32 --offset 8192 raspios.img 65536 && mcopy -s -i raspios.img@@4M boot/* ::
  mke2fs -q -t ext4 -E offset=$((68 << 20)) raspios.img 132M
  xz -0 -T2 raspios.img
  follow 'A downloaded Raspberry Pi image'
  touch boot/ssh
  judge_partition raspios.img boot
  cmp -i 68M raspios.img <(xz -dc raspios.img.xz)
}

check_the_esp_of_a_virtual_machine() {
  echo kernel | tee vmlinuz >rescue
  follow 'A UEFI stick'
  qemu-img convert -c -O qcow2 stick.img vm.qcow2
  follow 'The ESP of a virtual machine'
  qemu-img check vm.qcow2
  boots uefi 'Rescue system' -drive file=vm.qcow2,format=qcow2
}

check_publishing_a_card() {
  cp -r "$ROOT/demo" firmware
  mkdir -p build rootfs/etc && echo kernel >build/Image && echo pi >rootfs/etc/hostname
  SOURCE_DATE_EPOCH=1700000000 follow 'A Raspberry Pi card'
  follow 'Publishing a card'
  sha256sum -c SHA256SUMS
  bmaptool copy release.img.xz flashed.img 2>&1 | grep 'discovered bmap file'
  cmp card.img flashed.img
}

check_a_cloud_init_seed() {
  follow 'A cloud-init seed'
  [[ $(blkid -p -o value -s LABEL -s TYPE seed.img | xargs) == 'CIDATA vfat' ]]
  judge seed.img seed
}

check_a_bios_floppy() {
  follow 'A BIOS floppy'
  boots bios 'Hello from the floppy' -drive file=floppy.img,format=raw,if=floppy -boot order=a
}

check_your_own_boot_sector() {
  # Sends the zero-terminated text after it to the serial port, then halts.
  printf '\xEB\x3C\x90%59s\x31\xC0\x8E\xD8\xBE\x52\x7C\xBA\xF8\x03\xAC\x84\xC0\x74\x03\xEE\xEB\xF8\xF4\x90Own code ran\0' '' >boot.bin
  truncate -s 512 boot.bin
  mkdir os && echo kernel >os/KERNEL.BIN && echo other >os/A.TXT
  follow 'Your own boot sector'
  [[ $(fatkit ls os.img | head -1) == KERNEL.BIN ]]
  judge os.img os
  boots bios 'Own code ran' -drive file=os.img,format=raw,if=floppy -boot order=a
}

check_rescuing_a_card() {
  mkdir -p photos/DCIM/100CAM && head -c 3M /dev/urandom >'photos/DCIM/100CAM/A photo.jpg'
  mkfs.fat -C dead.img 65536 && mcopy -s -i dead.img photos/DCIM ::
  head -c 4K /dev/urandom | dd of=dead.img conv=notrunc
  card=dead.img follow 'Rescuing a card'
  diff -r photos rescued
  judge card.img photos
}
