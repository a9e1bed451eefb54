# Real build tools, unchanged, through our links.
# Needs: genimage syslinux grub-mkrescue xorriso qemu-system-x86_64 fsck.fat mcopy 7zz strace
# Needs: /usr/share/ovmf/OVMF.fd /usr/lib/grub/x86_64-efi/moddep.lst /usr/lib/syslinux/mbr/mbr.bin

# Runs a command with our links first on PATH, and makes sure that it called them and none of the originals.
through_links() {
  fatkit install-links links
  PATH=$PWD/links:$PATH strace -f -z -o calls.log -e trace=execve "$@"
  grep -q "execve(\"$PWD/links/mcopy" calls.log
  if grep -E 'execve\("(/usr)?/s?bin/(mcopy|mmd|mattrib|mmove|mformat|mkdosfs|mkfs\.v?fat)"' calls.log; then fail 'an original ran'; fi
}

check_genimage() {
  sample_tree root
  rm root/.hidden
  mkdir input && echo kernel >input/zImage
  cat >genimage.cfg <<'END'
image whole.vfat {
  vfat { label = "WHOLE" }
  size = 16M
}
image picked.vfat {
  vfat {
    extraargs = "-F 32"
    file boot/deep/kernel { image = "zImage" }
    file boot/deep/again { image = "zImage" }
    files = { "zImage" }
  }
  size = 40M
}
END
  through_links genimage
  judge images/whole.vfat root
  mkdir -p picked/boot/deep && tee picked/zImage picked/boot/deep/{kernel,again} <input/zImage
  judge images/picked.vfat picked
}

check_syslinux() {
  mkdir -p in/boot
  printf 'SERIAL 0\nSAY Through the links\nPROMPT 1\n' >in/boot/syslinux.cfg
  fatkit mkfs disk.img --size 64M --table mbr --fat 32 --from in --mbr-code /usr/lib/syslinux/mbr/mbr.bin
  # The second time, it has its own read-only files to replace.
  through_links syslinux --offset 1048576 --directory /boot --install disk.img
  through_links syslinux --offset 1048576 --directory /boot --install disk.img
  [[ $(fatkit attrib disk.img /boot/ldlinux.sys) == rhs* ]]
  fatkit fsck disk.img
  boots bios 'Through the links' -drive file=disk.img,format=raw
}

check_grub_mkrescue() {
  mkdir -p iso/boot/grub
  printf 'serial\nterminal_output serial\necho Rescued through the links\nsleep 60\n' >iso/boot/grub/grub.cfg
  through_links grub-mkrescue -d /usr/lib/grub/x86_64-efi -o rescue.iso iso
  boots uefi 'Rescued through the links' -cdrom rescue.iso
}
