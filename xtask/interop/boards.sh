# Whole cards in the shapes that real boards use, beside what genimage makes of the same pieces.
# Needs: genimage sfdisk sgdisk e2fsck mke2fs jq fsck.fat mcopy 7zz bmaptool
# Needs: qemu-system-x86_64 busybox /usr/share/ovmf/OVMF.fd /usr/lib/systemd/boot/efi/systemd-bootx64.efi

# `boot` is the tree for the FAT volume, and the other files go on the card as they are.
make_pieces() {
  sample_tree boot
  # genimage leaves the one out, and changes the case of the other.
  rm boot/.hidden boot/café.txt
  mkdir -p root/etc && echo board >root/etc/hostname && head -c 2M /dev/urandom >root/blob
  mke2fs -q -t ext4 -d root rootfs.ext4 24M
  head -c 40000 /dev/urandom >spl.bin
  head -c 700001 /dev/urandom >u-boot.bin
}

table_of() {
  sfdisk --json "$1" | jq '.partitiontable | del(.device, .firstlba) | .partitions[] |= (.node |= sub(".*img"; ""))'
}

# Prints the bytes of a partition, by its number.
partition_of() {
  local start size
  read -r start size < <(table_of "$1" | jq -r --arg node "$2" '.partitions[] | select(.node == $node) | "\(.start) \(.size)"')
  dd if="$1" bs=1M iflag=skip_bytes,count_bytes skip=$((start * 512)) count=$((size * 512)) status=none
}

# Builds card.img from card.toml, and peer.img from the body of an image section on standard input.
# They must have one table, the same files in the FAT partition $1, and the same bytes everywhere else
# but in the table's own sectors.
compare_with_genimage() {
  local -r fat=$1
  mkdir -p peer/root
  cat >genimage.cfg <<END
image boot.vfat { vfat { label = "BOOT" } size = 32M srcpath = "$PWD/boot" }
image peer.img { $(cat)
}
END
  genimage --rootpath peer/root --tmppath peer/tmp --inputpath . --outputpath . --loglevel 0
  fatkit build card.img card.toml --bmap card.bmap
  diff <(table_of peer.img) <(table_of card.img)
  sfdisk --verify card.img | grep 'No errors detected'
  [[ $(sfdisk -d card.img) != *'label: gpt'* ]] || sgdisk -v card.img | grep 'No problems found'

  bmaptool -q copy --bmap card.bmap card.img flashed.img
  cmp card.img flashed.img
  local image
  for image in peer.img card.img; do
    partition_of $image "$fat" >volume.img
    mcopy -s -i volume.img :: files-of-$image
  done
  diff -r files-of-peer.img files-of-card.img
  judge volume.img boot

  local owner content offset size number
  while read -r owner content offset size number; do
    [[ $owner == table || $owner == ebr || $number == "$fat" ]] || cmp -i "$offset" -n "$size" peer.img card.img
    [[ $content != ext4 ]] || { partition_of card.img "$number" >volume.img && e2fsck -fn volume.img; }
  done < <(fatkit build card.img card.toml --dry-run --json |
    jq -r '.map[] | "\(.owner) \(.content // "-" | gsub(" "; "_")) \(.offset) \(.size) \(.partition)"')
}

declare -r volume='from = "boot"
label = "BOOT"
size = "32M"'
declare -r guid=01234567-89ab-4def-8123-456789abcde

check_raspberry_pi() {
  make_pieces
  cat >card.toml <<END
table = "mbr"
id = 0x1234abcd
align = "4M"
[[partition]]
$volume
type = 0xc
active = true
[[partition]]
image = "rootfs.ext4"
END
  compare_with_genimage 1 <<END
hdimage { disk-signature = 0x1234abcd align = 4M }
partition boot { partition-type = 0xC bootable = true image = "boot.vfat" }
partition root { partition-type = 0x83 image = "rootfs.ext4" }
END
}

check_allwinner_with_its_loader_where_the_gpt_would_be() {
  make_pieces
  cat >card.toml <<END
table = "gpt"
id = "${guid}0"
size = "64M"
[[raw]]
file = "u-boot.bin"
offset = "8K"
[[partition]]
name = "boot"
id = "${guid}1"
$volume
active = true
[[partition]]
name = "root"
id = "${guid}2"
image = "rootfs.ext4"
END
  compare_with_genimage 1 <<END
size = 64M
hdimage { partition-table-type = gpt gpt-location = 1008K disk-uuid = ${guid}0 align = 1M }
partition u-boot { in-partition-table = false offset = 8K image = "u-boot.bin" }
partition boot { offset = 1M partition-uuid = ${guid}1 partition-type-uuid = F bootable = true image = "boot.vfat" }
partition root { partition-uuid = ${guid}2 image = "rootfs.ext4" }
END
}

check_rockchip_with_its_loaders_in_partitions() {
  make_pieces
  cat >card.toml <<END
table = "gpt"
id = "${guid}0"
size = "80M"
partition = [
  { name = "loader1", id = "${guid}1", offset = "32K", image = "spl.bin" },
  { name = "loader2", id = "${guid}2", offset = "8M", size = "4M", image = "u-boot.bin" },
  { name = "boot", id = "${guid}3", offset = "16M", size = "32M", type = "esp", from = "boot" },
  { name = "root", id = "${guid}4", image = "rootfs.ext4" },
]
END
  compare_with_genimage 3 <<END
size = 80M
hdimage { partition-table-type = gpt disk-uuid = ${guid}0 }
partition loader1 { partition-uuid = ${guid}1 offset = 32K image = "spl.bin" }
partition loader2 { partition-uuid = ${guid}2 offset = 8M size = 4M image = "u-boot.bin" }
partition boot { partition-uuid = ${guid}3 offset = 16M partition-type-uuid = U image = "boot.vfat" }
partition root { partition-uuid = ${guid}4 image = "rootfs.ext4" }
END
}

check_imx_with_two_raw_loaders() {
  make_pieces
  cat >card.toml <<END
table = "mbr"
id = "cafe0001"
raw = [{ file = "spl.bin", offset = "1K" }, { file = "u-boot.bin", offset = "69K" }]
[[partition]]
$volume
offset = "8M"
type = "0x0c"
[[partition]]
image = "rootfs.ext4"
END
  compare_with_genimage 1 <<END
hdimage { disk-signature = 0xcafe0001 }
partition spl { in-partition-table = false offset = 1K image = "spl.bin" }
partition u-boot { in-partition-table = false offset = 69K image = "u-boot.bin" }
partition boot { offset = 8M partition-type = 0xC image = "boot.vfat" }
partition root { partition-type = 0x83 image = "rootfs.ext4" }
END
}

check_a_hybrid_table() {
  make_pieces
  cat >card.toml <<END
table = "hybrid"
id = "${guid}0"
size = "64M"
[[partition]]
name = "boot"
id = "${guid}1"
$volume
type = "esp"
mbr_type = 0xc
active = true
[[partition]]
name = "root"
id = "${guid}2"
image = "rootfs.ext4"
END
  compare_with_genimage 1 <<END
size = 64M
hdimage { partition-table-type = hybrid disk-uuid = ${guid}0 align = 1M }
partition boot { partition-uuid = ${guid}1 partition-type-uuid = U partition-type = 0xC bootable = true image = "boot.vfat" }
partition root { partition-uuid = ${guid}2 image = "rootfs.ext4" }
END
  # The length of the protective entry is each tool's own.
  mbr_of() { sfdisk --label-nested dos --json "$1" | jq -c '.partitiontable.partitions[] | [.start, .type, .bootable, (select(.type != "ee") | .size)]'; }
  diff <(mbr_of peer.img) <(mbr_of card.img)
}

check_two_roots_among_logical_partitions() {
  make_pieces
  cat >card.toml <<END
table = "mbr"
id = 0xab0000ab
partition = [
  { from = "boot", size = "32M", type = 0xc, active = true },
  { size = "1M", type = 0xda },
  { image = "rootfs.ext4" },
  { image = "rootfs.ext4" },
  { size = "2M", type = "swap" },
  { image = "rootfs.ext4" },
]
END
  compare_with_genimage 1 <<END
hdimage { disk-signature = 0xab0000ab align = 1M extended-partition = 4 }
partition boot { partition-type = 0xC bootable = true image = "boot.vfat" }
partition settings { partition-type = 0xDA size = 1M }
partition a { partition-type = 0x83 image = "rootfs.ext4" }
partition b { partition-type = 0x83 image = "rootfs.ext4" }
partition swap { partition-type = 0x82 size = 2M }
partition data { partition-type = 0x83 image = "rootfs.ext4" }
END
}

check_linux_boots_from_an_esp_into_its_ext4_root() {
  mkdir -p root/{bin,dev} entries
  cp "$(command -v busybox)" root/bin/
  printf '#!/bin/busybox sh\necho init ran from the root\n/bin/busybox poweroff -f\n' >root/init
  chmod +x root/init
  mke2fs -q -t ext4 -d root rootfs.ext4 32M
  printf 'linux /vmlinuz\noptions console=ttyS0 quiet root=PARTUUID=%s rootwait init=/init\n' ${guid}2 >entries/linux.conf
  cat >card.toml <<END
table = "gpt"
[[partition]]
preset = "esp"
from = [
  "/usr/lib/systemd/boot/efi/systemd-bootx64.efi::/EFI/BOOT/BOOTX64.EFI",
  "$ROOT/target/linux/vmlinuz",
  "entries::/loader/entries",
]
[[partition]]
id = "${guid}2"
image = "rootfs.ext4"
END
  fatkit build card.img card.toml
  boots uefi 'init ran from the root' -drive file=card.img,format=raw,if=none,id=card -device nvme,drive=card,serial=card
}
