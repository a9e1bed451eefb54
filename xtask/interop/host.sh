# The host's side: other users, odd mounts, and system calls that fail. This takes root.
# Needs: setpriv unshare strace getfacl setfacl getfattr setfattr flock perl fsck.fat mcopy 7zz

# Runs fatkit as a user with one more group.
as_user() {
  local -ri user=$1 group=$2
  shift 2
  [[ -e fatkit ]] || { cp "$(command -v fatkit)" .; chmod 755 .; }
  setpriv --reuid $user --regid $user --groups $group ./fatkit "$@"
}

# Runs a command in which some system calls fail, as in `close:error=EIO`.
with_fault() {
  local -r fault=$1
  shift
  strace -fqq -o calls.log -e "inject=$fault" "$@"
}

access_to() {
  stat -c '%u %g %a' "$1"
  getfacl -cn "$1"
  getfattr -d "$1"
}

check_a_replaced_file_keeps_its_owner_acl_and_attributes() {
  sample_tree in
  mkdir -m 777 shared
  fatkit mkfs shared/a.img --size 8M --from in
  touch shared/{a.tar,a.bmap,copy}
  chown 1000:2000 shared/*
  chmod 660 shared/*
  setfacl -m u:4321:r shared/a.{img,tar}
  setfattr -n user.note -v kept shared/*
  # A new file would get this, and the old ones do not have it.
  setfacl -d -m u:999:rwx shared
  local file
  for file in shared/*; do access_to "$file"; done >before
  local -i user
  for user in 0 1000 1234; do
    as_user $user 2000 resize shared/a.img 64M
    judge shared/a.img in
    as_user $user 2000 export shared/a.img -o shared/a.tar
    as_user $user 2000 cp shared/a.img ::/lower.txt shared/copy
    as_user $user 2000 mkfs shared/a.img --force --size 8M --from in --bmap shared/a.bmap
    judge shared/a.img in
    cmp shared/copy in/lower.txt
    for file in shared/*; do access_to "$file"; done | diff before -
    [[ $(ls -A shared | wc -l) == 4 ]]
    : >shared/copy
  done
}

check_a_file_that_cannot_be_renamed_over_is_written_in_place() {
  sample_tree in
  mkdir -m 1777 sticky && mkdir -m 755 closed
  install -m 666 /dev/null sticky/a.img
  install -m 666 /dev/null closed/a.img
  install -m 666 /dev/null closed/a.tar
  install -m 644 /dev/null sticky/theirs.tar
  as_user 1234 1234 mkfs sticky/a.img --from in
  as_user 1234 1234 resize sticky/a.img 64M
  judge sticky/a.img in
  as_user 1234 1234 mkfs closed/a.img --from in
  as_user 1234 1234 export closed/a.img -o closed/a.tar
  tar -tf closed/a.tar lower.txt
  refused 'resize a copy' as_user 1234 1234 resize closed/a.img 64M
  judge closed/a.img in
  refused 'remove it first' as_user 1234 1234 export closed/a.img -o sticky/theirs.tar

  touch outside.img inside.img
  unshare -m sh -ec 'mount --bind outside.img inside.img; fatkit mkfs inside.img --from in; fatkit resize inside.img 64M'
  judge outside.img in
  ln outside.img other-name.img
  fatkit resize outside.img min
  cmp outside.img other-name.img

  with_fault rename,renameat,renameat2,link,linkat:error=ENOSYS fatkit mkfs new.img --from in
  judge new.img in
  with_fault renameat2,link,linkat:error=EINVAL fatkit mkfs newer.img --from in
  judge newer.img in
  [[ -z $(find . -name '.fatkit-*') ]]
}

check_a_copy_in_place_that_fails_leaves_the_new_image_whole() {
  sample_tree in
  fatkit mkfs a.img --from in
  ln a.img other-name.img
  refused 'has all of its new content' with_fault pwrite64:error=EIO:when=3+ -P "$PWD/a.img" fatkit resize "$PWD/a.img" 64M
  refused 'first sector is blank' fatkit ls a.img
  judge .fatkit-* in
}

check_an_error_at_close_fails_the_command_and_changes_no_file() {
  sample_tree in
  fatkit mkfs a.img --from in
  refused 'quota' with_fault close:error=EDQUOT -P "$PWD/a.img" fatkit cp "$PWD/a.img" in/UPPER.TXT ::/lower.txt
  fatkit diff a.img in
  refused 'quota' with_fault close:error=EDQUOT -P "$PWD/out" fatkit cp a.img ::/lower.txt "$PWD/out"
  [[ ! -e out ]]
  refused 'quota' with_fault close:error=EDQUOT -P "$PWD/out" fatkit cat a.img lower.txt >out
}

check_refused_times_and_modes_cost_no_data() {
  sample_tree in
  fatkit mkfs a.img --from in
  local -i round
  for round in 1 2; do
    with_fault utimensat,fchmod,fchown:error=EPERM fatkit cp a.img -r ::/ out 2>said
    [[ $(wc -l <said) == 1 && $(<said) == *'warning: cannot set the time'*' more'* ]]
    diff -r in out
    echo stale >out/lower.txt
  done
}

check_an_open_waits_for_a_lease() {
  fatkit mkfs a.img --size 1M
  echo leased >source
  local file
  for file in a.img source; do
    # Takes a write lease, and gives it up two seconds after the kernel asks.
    perl -e 'open F, "+<", $ARGV[0]; $SIG{IO} = sub { sleep 2; exit }; fcntl(F, 1024, 1) or die $!;
      open R, ">ready"; sleep 30' $file &
    until rm ready 2>/dev/null; do kill -0 $!; sleep 0.05; done
    fatkit cp a.img source ::/$file 2>$file.log
    wait $!
  done
  grep 'waiting for another program' a.img.log
  [[ $(fatkit cat a.img a.img source | xargs) == 'leased leased' ]]
}

check_no_file_is_made_under_dev() {
  sample_tree in
  fatkit mkfs a.img --from in
  fatkit rm a.img lower.txt
  fatkit install-links links
  ln -s /dev/disk elsewhere
  export -f refused fail
  unshare -m bash -ec '
    mount -t tmpfs none /dev && mkdir -p /dev/disk/by-label /dev/shm
    for target in /dev/sdz /dev/disk/by-label/TYPO elsewhere/typo; do
      refused "under /dev" fatkit mkfs $target --from in
      refused "under /dev" fatkit mkfs b.img --from in --bmap $target
      refused "under /dev" fatkit export a.img -o $target
      refused "under /dev" fatkit cp a.img ::/UPPER.TXT $target
      refused "under /dev" fatkit cp a.img --parents ::/UPPER.TXT $target/
      refused "under /dev" fatkit undelete a.img --to $target
      refused "under /dev" links/mkfs.fat -C $target 1440
      refused "No such file" links/mformat -C -f 1440 -i $target
    done
    refused "under /dev" fatkit cp a.img -r ::/ /dev
    [[ $(find /dev | wc -l) == 4 ]]
    fatkit mkfs /dev/shm/a.img --from in'
}

# Whichever write Ctrl-C comes at, the file is there afterwards.
check_ctrl_c_waits_for_a_file_that_was_removed_first() {
  mkdir old new
  head -c 3M /dev/urandom >old/kernel
  head -c 3M /dev/urandom >new/kernel
  local format
  local -i write
  for format in 16 exfat; do
    fatkit mkfs start.img --force --size 5M --fat $format --from old
    for write in {1..12}; do
      cp start.img a.img
      strace -f -o /dev/null -e trace=pwrite64 -e inject=pwrite64:signal=INT:when=$write \
        fatkit cp a.img new/kernel ::/ 2>said.log || true
      said 'the old file is removed first'
      fatkit fsck a.img
      fatkit diff a.img new
    done
  done
}

# Every slot of the only directory is in use, and every free cluster holds a deleted file's data.
check_a_repair_says_when_it_overwrites_deleted_data() {
  mkdir in new
  touch in/F{10..24}
  head -c 9000 /dev/urandom >new/DATA
  fatkit mkfs start.img --size 34M --fat 32 --from in
  head -c "$(info_of free_bytes start.img)" /dev/urandom >FILLER
  fatkit cp start.img FILLER ::/
  fatkit rm start.img FILLER
  fatkit cp start.img in/F10 ::/F25
  local -i write
  for write in {1..12}; do
    cp start.img a.img
    strace -f -o /dev/null -e trace=pwrite64 -e inject=pwrite64:signal=KILL:when=$write fatkit cp a.img new/DATA ::/ || true
    fatkit fsck a.img --repair &>>said.log || (($? == 1))
    fsck.fat -n a.img
  done
  said 'overwrites some of a deleted file'
}
