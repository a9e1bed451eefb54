# Other tools read what we write, and we read and edit what they write.
# Needs: fsck.fat mkfs.fat mcopy mformat mmd mdel 7zz tar gzip

check_our_volumes_of_every_shape() {
  sample_tree in
  local flags
  for flags in '' '--slack 0' '--fat 12' '--fat 16' '--fat 32' '--fat 32 --slack 0' '--size 384M --label BOOT' '--size 3G' \
    '--preset floppy-1722' '--preset floppy-2880' '--size 300M --sector-size 4096' '--fat 32 --sector-size 4096' '--size 20M --fats 1 --cluster-size 64K'; do
    rm -f a.img
    fatkit mkfs a.img --from in $flags
    judge a.img in
  done
}

check_rare_floppies_and_short_names() {
  mkdir in short && echo text | tee 'in/Read me first.text' >short/READMEFI.TEX
  local -i kib
  for kib in 640 1232 1680 1722; do
    fatkit mkfs -f a.img --from in --short-names --preset floppy-$kib
    judge a.img short
  done
}

check_sizes_around_the_type_boundaries() {
  local -i kib
  for kib in 16 64 {2060..2090..3} {4190..4210..2} {16335..16345} {32990..33030..8} {262140..262148..4} {524284..524292..4} 1048576 2097152; do
    fatkit mkfs -qf a.img --size ${kib}K
    fsck.fat -nv a.img >fsck.log || fail "$kib KiB: $(<fsck.log)"
    grep -q "$(info_of fat_type a.img | tr -d FAT) bit entries" fsck.log
    grep -q " $(info_of clusters a.img) data clusters" fsck.log
    mmd -i a.img ::d
  done
}

check_we_read_and_edit_theirs() {
  local format
  for format in 'mkfs.fat -C -F 12 a.img 8000' 'mkfs.fat -C -F 16 a.img 40000' 'mkfs.fat -C -F 32 -s 2 --mbr=y a.img 140000' \
    'mkfs.fat -C -S 4096 a.img 80000' 'mformat -C -F -T 150000 -i a.img ::'; do
    rm -rf a.img in out
    sample_tree in
    $format
    mcopy -s -i a.img in/* in/.hidden ::
    fatkit fsck a.img
    fatkit cp a.img -r ::/ out
    diff -r in out
    # mtools cannot read back the case that it gave this name.
    fatkit rm a.img café.txt && rm in/café.txt
    fatkit rm a.img '/many/*1*' && rm in/many/*1*
    fatkit mv a.img /EFI '/Empty folder/Moved here' && mv in/EFI 'in/Empty folder/Moved here'
    fatkit cp a.img -r out/EFI ::/many/again && cp -r out/EFI in/many/again
    fatkit mv a.img lower.txt LOWER.TXT && mv in/lower.txt in/LOWER.TXT
    fatkit label a.img EDITED
    judge a.img in
  done
}

check_upkeep_leaves_sound_volumes() {
  local -i type
  local step
  for type in 12 16 32; do
    rm -rf a.img in
    sample_tree in
    fatkit mkfs a.img --from in --fat $type --slack 40K --label KEEP
    rm in/many/*[13579].csv
    fatkit sync a.img in --delete
    head -c $(($(info_of free_bytes a.img) - 8192)) /dev/urandom >in/fills-the-gaps
    for step in 'sync a.img in' 'defrag a.img --sort' 'trim a.img' 'resize a.img 600M' 'resize a.img 500M' 'resize a.img 40M' 'resize a.img min'; do
      fatkit $step
      judge a.img in
    done
  done
}

check_repairs_satisfy_fsck_fat() {
  sample_tree in
  local -i type round byte status place value
  for type in 12 16 32; do
    SOURCE_DATE_EPOCH=1700000000 fatkit mkfs -qf sound.img --size auto --from in --fat $type
    local -a starts=($(fatkit info sound.img /many --json | sed -n 's/.*"offset": \([0-9]*\).*/\1/p') $(fsck.fat -nv sound.img | sed -n 's/.*\(FAT\|directory\) starts at byte \([0-9]*\).*/\2/p'))
    RANDOM=$type
    for round in {1..25}; do
      cp --sparse=always sound.img a.img
      for byte in {1..6}; do
        place=$((starts[RANDOM % ${#starts[@]}] + RANDOM % 900)) value=$((RANDOM % 256))
        # Byte 12 of an entry has bits that Windows uses and we keep, but that fsck.fat takes for damage.
        ((place % 32 == 12)) || printf "\\x$(printf %x $value)" | dd of=a.img bs=1 conv=notrunc status=none seek=$place
      done
      status=0
      fatkit fsck a.img --repair >repair.log || status=$?
      ((status <= 1)) && fatkit fsck -q a.img && fsck.fat -n a.img >>repair.log || fail "FAT$type, round $round: $(<repair.log)"
    done
  done
}

check_gnu_tar_both_ways() {
  sample_tree in
  truncate -s 3M in/sparse && echo end >>in/sparse
  ln in/lower.txt in/hard-link
  ln -s EFI in/soft-link
  export SOURCE_DATE_EPOCH=1700000000
  fatkit mkfs directory.img --from in
  local flags
  for flags in '--format=gnu --sparse' '--format=pax -z'; do
    rm -f archive.img
    tar -C in -c $flags . | fatkit mkfs archive.img --from -
    cmp directory.img archive.img
  done
  mkdir out
  fatkit export directory.img | tar -C out -x
  diff -r in out
}
