# Archives from GNU tar, bsdtar, zip and 7-Zip give the image that their directory does.
# Needs: tar bsdtar zip 7zz gzip xz zstd bzip2 setfacl setfattr fsck.fat mcopy

# The tree `in`, and the image of it. Its times are even, which is all that a zip file may keep.
tree_and_image() {
  sample_tree in
  local -i number
  for number in {1..40}; do echo data | dd of=in/sparse bs=64K seek=$number status=none; done
  truncate -s 4M in/sparse
  ln in/lower.txt in/hard
  ln -s EFI in/soft
  setfacl -m u:1234:r in/lower.txt
  setfattr -n user.binary -v 0x0a00ff0a3d0a in/UPPER.TXT
  find in -exec touch -h -d @1600000000 {} +
  export SOURCE_DATE_EPOCH=1700000000 TZ=UTC
  fatkit mkfs expected.img --from in
}

gives_the_image() {
  fatkit mkfs made.img --force --size auto --from "$1"
  cmp expected.img made.img || fail "from ${2:-$1}"
}

check_every_form_of_tar() {
  tree_and_image
  local flags
  for flags in '--format=gnu -S' '--format=oldgnu -S -V Label' '--format=gnu -g snapshot' '--format=pax --acls --xattrs -V Label' \
    '--format=pax -S --sparse-version='{0.0,0.1,1.0}; do
    tar -C in -c $flags . | gives_the_image - "tar $flags"
  done
  # bsdtar pads what it writes to a pipe.
  for flags in '' -z -J -j --zstd '--format=gnutar' '--format=pax -b 1'; do
    bsdtar -C in -cf - $flags . | gives_the_image - "bsdtar $flags"
  done
}

check_every_form_of_zip() {
  tree_and_image
  local flags
  for flags in '' -0 -X -D -y -fz '-Z bzip2' '-s 100m'; do
    rm -f a.zip && (cd in && zip -qr $flags ../a.zip .)
    if [[ $flags == -D ]]; then
      fatkit mkfs bare.img --from a.zip && fatkit cat bare.img sparse | cmp - in/sparse
    else
      gives_the_image a.zip "zip $flags"
    fi
  done
  (cd in && zip -qr - .) | gives_the_image - 'zip to a pipe'
  bsdtar -C in --format=zip -cf - . | gives_the_image - 'bsdtar as zip'
  for flags in -mm=Deflate64 -mm=XZ; do
    rm -f a.zip && (cd in && 7zz a -snl $flags ../a.zip . >/dev/null)
    gives_the_image a.zip "7zz $flags"
  done
  (cd in && zip -q -P secret ../locked.zip lower.txt)
  refused 'locked.zip: cannot unpack lower.txt: it is encrypted' fatkit mkfs b.img --from locked.zip
}

check_more_members_than_an_old_zip_can_count() {
  mkdir -p in/{1..70}
  local directory
  for directory in in/*; do (cd "$directory" && touch {1..1000}); done
  (cd in && zip -qr ../a.zip .)
  fatkit mkfs a.img --from a.zip
  fatkit diff a.img in
}

check_an_error_names_the_archive() {
  sample_tree top/in
  local compressor
  for compressor in gzip xz zstd bzip2; do
    tar -c top | $compressor >archive
    fatkit mkfs $compressor.img --from archive --strip-components 2
    judge $compressor.img top/in
    truncate -s -3 archive
    refused "archive: the $compressor file is damaged: it is cut off" fatkit mkfs cut.img --from archive
  done
  refused 'not a tar archive' fatkit mkfs endless.img --from - < <(yes)
}

check_members_after_an_early_end_are_not_dropped() {
  echo 1 >first && echo 2 >second && echo 3 >third
  tar -cf damaged.tar first second third
  head -c 512 /dev/zero | put_at damaged.tar 1024
  refused 'damaged' fatkit mkfs a.img --from damaged.tar
  tar -cf - first >joined.tar && tar -cf - second >>joined.tar
  refused 'after' fatkit mkfs a.img --from joined.tar
}

check_times_that_are_global_or_negative() {
  touch -d 2001-01-01 file
  tar --format=pax --pax-option=mtime=1700000000 -cf a.tar file
  fatkit mkfs tar.img --from a.tar
  fatkit ls -l tar.img | grep 2023-11-14
  touch -d 1965-01-01 file && zip -q a.zip file
  fatkit mkfs zip.img --from a.zip
  fatkit ls -l zip.img | grep 1980-01-01
}

check_names_that_are_not_utf8() {
  mkdir -p in/old && touch in/kept in/old/$'na\xefve'
  tar -C in -cf a.tar .
  refused 'UTF-8' fatkit mkfs a.img --from a.tar
  fatkit mkfs a.img --from a.tar --exclude old
  # The second byte of the first letter is that of a backslash.
  touch ABCD.txt && bsdtar -caf a.zip ABCD.txt
  LC_ALL=C sed -i 's/ABCD/\x83\\\x83\x93/g' a.zip
  fatkit mkfs b.img --codepage 932 --from a.zip
  [[ $(fatkit ls b.img --codepage 932) == ソン.txt ]]
}
