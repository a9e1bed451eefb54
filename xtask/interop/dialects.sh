# The command shapes of real callers, through the originals and through our links.
# Needs: mcopy mformat mkfs.fat fsck.fat fatlabel 7zz sfdisk sgdisk file qemu-system-x86_64

# The fields of a boot sector that decide its layout, and for FAT32 the length of a table.
layout() {
  local -r image=$1
  local -ri offset=${2:-0}
  od -An -tx1 -j $((offset + 11)) -N 8 "$image"
  od -An -tx1 -j $((offset + 21)) -N 11 "$image"
  # mkfs.fat puts a small count in the 16-bit field even on FAT32, where the specification forbids it.
  echo $(($(od -An -tu2 -j $((offset + 19)) -N 2 "$image") + $(od -An -tu4 -j $((offset + 32)) -N 4 "$image")))
  (($(od -An -tu2 -j $((offset + 22)) -N 2 "$image"))) || od -An -tu4 -j $((offset + 36)) -N 4 "$image"
}

# Every file with its checksum, as the original tools see them.
contents() {
  rm -rf seen
  PATH=$ORIGINALS mcopy -s -i "$1" :: seen
  (cd seen && find . -type d | sort && find . -type f -exec md5sum {} + | sort -k 2)
}

# Runs the lines on standard input both ways, and compares what each prints and how it exits.
both_ways() {
  local -r script=$(cat)
  local side line
  export ORIGINALS=$PATH SOURCE_DATE_EPOCH=1583298360
  fatkit install-links links
  for side in theirs ours; do
    mkdir -p $side/d/{sub/deep,empty}
    (
      cd $side
      [[ $side == theirs ]] || PATH=$OLDPWD/links:$PATH
      echo long >'d/Long File Name.txt' && echo lower >d/lower.txt && echo up >d/sub/UP.TXT && seq 3000 >d/sub/deep/big.bin
      echo f >f && echo other >g && find . -exec touch -d 2001-02-03T04:05:07 {} +
      trap - ERR
      set +eo pipefail
      while IFS= read -r line; do
        echo "\$ $line"
        eval "$line" </dev/null 2>/dev/null | grep -av '^\(mkfs\|fsck\).fat 4'
        echo "status ${PIPESTATUS[0]}"
      done <<<"$script"
    ) >$side.log
  done
  diff -U 2 theirs.log ours.log
}

check_mkfs_fat_geometry() {
  {
    local kib flags
    for kib in 32 100 360 720 1000 1200 1440 2048 2880 4096 4200 8192 8300 9000 16384 33000 65536 131072 262144 270000 524287 524288 1000000 9000000; do
      echo "rm -f i; mkfs.fat -C i $kib && layout i"
    done
    for flags in '-F 12 -C i 20000' '-F 12 -C i 300000' '-F 16 -C i 2048' '-F 16 -C i 20000' '-F 16 -C i 2000000' '-F32 -C i 10240' '-F 32 -C i 34000' \
      '-F 32 -C i 262144' '-F 32 -C i 270000' '-F 32 -s 1 -C i 400000' '-F 32 -S 512 -s 8 -R 32 -C i 50000' '-S 4096 -C i 100000' '-S 4096 -F 32 -C i 600000' \
      '-S 2048 -C i 4000' '-a -C i 20001' '-f 1 -r 128 -h 63 -M 0xF0 -C i 30000' '-g 255/63 -C i 50000' '-R 9 -C i 70000' '-s 64 -C i 70000'; do
      echo "rm -f i; mkfs.fat $flags && layout i && stat -c %s i"
    done
  } | both_ways
}

check_mformat_geometry() {
  {
    local kib flags
    for kib in 100 160 600 1000 1440 2048 2880 3000 4096 8192 16000 16384 33000 65536 614400 1048576 2097152 3145728 9000000; do
      echo "rm -f i; truncate -s ${kib}K i; mformat -i i :: && layout i"
    done
    for flags in '-f 1440 -N 0' '-f 2880 -L 16' '-f 720' '-f 1440 -c 2' '-F -T 16384' '-F -T 70000' '-F -T 140000' '-F -T 600000' '-T 200000 -c 1' \
      '-t 32 -h 64 -s 32 -c 8' '-t 16 -h 64 -s 32 -c 8' '-s 63 -h 16 -t 9' '-T 20000 -H 63 -R 4 -r 8 -d 1' \
      '-t 32 -h 64 -s 32 -H 32' '-T 223232 -L 200'; do
      echo "rm -f i; mformat -C $flags -i i :: && layout i && stat -c %s i"
    done
  } | both_ways
}

check_formatting_and_labels() {
  both_ways <<'END'
truncate -s 4193280 i; mkdosfs -n 'BOOT IMG' -i 0x12ab34cd i; layout i; fatlabel i; fatlabel -i i; fsck.fat -p i
mkfs.vfat -i 1234abcd -n esp -F 32 i -S 512; layout i; file -s i | grep -o 'serial number[^,]*\|label: "[^"]*"\|FAT (32 bit)'
mkfs.vfat -C i 100
mkfs.vfat -i 1234-ABCD i >log
mkfs.vfat -n TWELVE_BYTES i
mkfs.vfat -n a.b i
mkfs.vfat missing
mkfs.vfat --invariant -i 11112222 -n L i; fatlabel -i i; mkfs.vfat -i 11112222 --invariant i; dosfslabel -i i; dosfslabel i
mkfs.fat -I -i 7b7795e7 -n EFI -g 64/32 -v i
mkfs.fat -i 1 i 2000; layout i; stat -c %s i
mkdosfs -v -n L -i 0xdeadbeef -S 512 -F 32 -C j 40000
mkfs.fat --offset 2048 -C k 8000; layout k 1048576; stat -c %s k
mkfs.fat 2>&1 | grep -c -- '-g GEOM'
dosfslabel j NEW; fatlabel j; fatlabel -i j cafe; fatlabel -i j; fatlabel -r j; fatlabel j
fatlabel j ''
mlabel -i j ::lower; mlabel -s -i j ::; mlabel -c -i j ::; mlabel -s -i j ::
mlabel -i j ::TWELVE_BYTES
minfo -i j | grep 'cluster size\|reserved (boot)\|^fats\|big size\|serial number\|disk type\|disk label\|Big fatlen\|free clusters'
minfo -i i :: | sed -n '/bootsector/,$p'
truncate -s 32M l; mformat -i l@@1M; layout l 1048576; mmd -i l@@1M ::/A ::/A/B; mcopy -i l@@1M f ::/A/B; contents l@@1M
mkfs.fat -F 32 -R 4 -C n 40000; PATH=$ORIGINALS fsck.fat -n n
truncate -s 32M o; sgdisk -n 1:2048 o >log; PATH=$ORIGINALS mformat -i o@@1M; mmd -i o@@1M ::EFI
fatlabel missing
mformat -i missing ::
{ printf '\xEB\x3C\x90MY OS   '; seq 200; } >b; mformat -C -f 1440 -B b -v os -i m ::; head -c 11 m | od -c; cmp -i 62 -n 450 m b; fatlabel m
END
}

check_copying() {
  both_ways <<'END'
mkfs.fat -C -n MYLABEL -i 1234abcd i 4096
mcopy -s -i i :: out0; ls out0
mcopy -s -i i '::*' out0
mmd -DsS -i i ::ex ::/./a ::a//b
mmd -DsS -i i ::ex ::later
mmd -i i ::no/parent
mmd -i i ::slash/
mmd -D a -i i ::ex '::l[a]ter/in'
mcopy -sp -i i d ::; mcopy -s -i i d/ ::/ex; mcopy -s -i i d/. ::/a; mcopy -s -i i d ::/new; mcopy -s -i i d/. ::/new2; contents i
mcopy -s -i i d/. ::
mcopy -s -i i d ::/missing/
mcopy -i i f g ::/missing
mcopy -i i d ::/shallow; mcopy -pvm -i i ./f ::/./f; mcopy -i i f g ::/ex/; contents i
mcopy -i i g ::f
mcopy -n -i i g ::f
mcopy -D s -i i g ::f; mtype -i i ::f
mcopy -i i f g ::; mtype -i i ::g
mcopy -Q -i i missing d/lower.txt ::; mdir -b -i i ::lower.txt
mcopy -i i missing d/lower.txt ::
mattrib -i i +r +h ::f; mcopy -o -i i g ::F; mtype -i i ::f; mattrib -i i ::F; mdir -b -i i ::F
mcopy -D a -i i d/lower.txt ::; mcopy -o -i i f ::/ex/d/sub/deep; contents i
echo piped | mcopy -D o -D O -o -i i - ::loader.conf; echo dash | mcopy -i i - ::; mcopy -i i ::loader.conf -; mtype -i i ::-
mcopy -i i -s ::d/sub '::e*/f' ::later; mcopy -i i f '::lat*/'; contents i
mcopy -snompi i :: all; find all | sort; stat -c %Y all/ex/f
mkdir some; mcopy -i i -snop ::d ::g some; mcopy -i i ::d/sub/ some; mcopy -i i '::d/lo[v-x]er.txt' some; find some | sort
mkdir lone; (cd lone; mcopy -i ../i ::g; ls)
mcopy -i i ::nope .
ln -s nowhere dangling; mcopy -i i dangling ::
head -c 5M /dev/zero >huge; mcopy -i i huge ::
mkfs.vfat -C j 2000; mcopy -i j -vsmpQ d/* ::/; mcopy -snompi j d/* ::; mcopy -sp -i j f ::; contents j; fsck.vfat -n j; fsck.fat -n i
END
}

check_listing_and_editing() {
  both_ways <<'END'
mkfs.fat -C -n MYLABEL -i 1234abcd i 4096; mdir -i i
mdir -/ -b -i i ::
mmd -i i ::sub ::sub/deep ::EFI; mcopy -m -i i d/L* d/lower.txt ::; mcopy -i i d/sub/UP.TXT ::sub; mcopy -i i d/sub/deep/big.bin ::sub/deep
mdir -i i ::/
mdir -/ -i i ::
mdir -i i ::EFI
mdir -i i ::lower.txt ::sub
mdir -i i '::*.txt'
mdir -f -i i /sub
mdir -/ -f -b -i i /
mdir -b -i i ::sub ::nope ::lower.txt
mattrib -i i +h +s -a ::lower.txt; mattrib -i i ::lower.txt ::sub; mdir -b -i i; mdir -a -b -i i; mattrib -/ -i i ::sub
mattrib -h -r -s -i i ::lower.txt; mattrib -i i lower.txt
mshowfat -i i ::sub/deep/big.bin ::sub
mdel -i i ::sub 2>&1
mdel -i i ::nope 2>&1
mrd -i i ::sub 2>&1
mrd -i i ::lower.txt
mren -i i ::sub/UP.TXT Down.txt; mren -i i ::sub/down.txt ::Top.txt; contents i
mren -i i ::top.txt lower.txt
mmove -D o -D O -i i ::top.txt ::LOWER.TXT; mmove -i i ::sub/deep '::Long*' ::EFI; contents i
mmove -i i ::EFI ::EFI/deep
mattrib -i i +r ::LOWER.TXT; mdel -i i '::*.TXT'; mrd -i i ::sub; mdeltree -i i ::EFI/deep; contents i
mdeltree -i i ::/
contents i; fsck.fat -n i
END
}

check_checking() {
  both_ways <<'END'
mkfs.fat -C -n L i 20000; mcopy -s -i i d ::
fsck.vfat -f -n i
fsck.vfat -vn i | grep 'bytes per\|data clusters\|sectors total\|files,'
dosfsck -a -w -V -t i
printf '\1' | dd of=i bs=1 seek=37 conv=notrunc
fsck.fat -n i >log
fsck.fat i >log
fsck.fat -p i | grep -c 'Filesystem was changed'
fsck.fat -y i
fsck.fat -n f >log
fsck.fat -n missing
fsck.fat -Z i
END
}

check_rarer_flags() {
  both_ways <<'END'
truncate -s $((91669 * 512)) u; mformat -i u -h 32 -t 32 -n 64 -c 1; layout u
MTOOLS_NFATS=1 MTOOLS_DIR_LEN=4 mformat -C -T 5000 -S 3 -i v; layout v
mkfs.fat -A -i 12345678 -C st 4000; od -An -tx1 -N 516 st
printf '100\n101\n2000\n' >bad; mkfs.fat -l bad -C i 20000 >log; od -Ax -tx2 -j 2048 -N 3000 i
echo 1 >bad; mkfs.fat -l bad i
mkfs.fat -F 32 -b 32 -C j 40000
mkfs.fat -n low i; fsck.fat -a -U i >log
fatlabel i; mcopy -i i d/sub/deep/big.bin ::; mshowfat -o 5000 -i i ::big.bin
minfo -v -i i | grep -A 2 hexdump
END
}

check_boot_message() {
  fatkit install-links links
  printf 'Not\ta system disk\n' | links/mkfs.fat -m - -C floppy.img 1440
  boots bios 'Not a system disk' -drive file=floppy.img,format=raw,if=floppy
}

check_drives_and_partitions() {
  export MTOOLSRC=rc
  both_ways <<'END'
printf 'MTOOLS_SKIP_CHECK=1\ndrive F: file="disk" partition=1\ndrive l: file="disk" partition=4\nDRIVE o: FILE="disk" offset=16384\n' >rc
truncate -s 32M disk; mpartition -c -I -t 32 -h 64 -s 32 -b 32 -l 63456 F:; mpartition -c -t 32 -h 64 -s 32 -b 63488 -T 0xe0 L:; mpartition -a F:
od -An -tx1 -j 446 -N 66 disk
mpartition -c F:
mformat -v IPXE -t 32 -h 64 -s 32 -c 8 -H 32 -N 1234 F:; layout disk 16384
mcopy -s d/sub f O:; mdir -b o:/sub O:/f; mcopy O:/f o:/sub/copy; contents disk@@16384
mdir -b O:/sub Q:
mcopy --version | head -1
END
}
