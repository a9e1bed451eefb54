# What users install and read.
# Needs: zsh fish mandoc

check_completions_load_in_their_shells() {
  fatkit completions bash >fatkit.bash && bash -c '. ./fatkit.bash; complete -p fatkit'
  fatkit completions zsh >_fatkit && zsh -n _fatkit
  fatkit completions fish >fatkit.fish
  HOME=$PWD fish -c 'source fatkit.fish; complete -C "fatkit mkfs --clus"' | grep -- --cluster-size
}

check_manual_pages_are_sound() {
  mandoc -Tlint "$ROOT"/man/*.1
  mandoc -Thtml "$ROOT/man/fatkit-fsck.1" | grep '4 problems left'
}
