# Starts the script of each page of the manual. The test sets $checkout, $fixtures,
# and $shared, where what is built is kept for all the pages.
set -o pipefail
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

# succeeded STATUS COMMAND ends the page at its first failure.
succeeded() {
  (($1 == 0)) || { echo "exit status $1 from $2"; exit 1; }
}

# save FILE TEXT
save() {
  mkdir -p "$(dirname "$1")" && printf %s "$2" >"$1"
  succeeded $? "saving $1"
}

# listening PORT waits for the server that was started last.
listening() {
  until (: <>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; do
    kill -0 $!
    succeeded $? "the server on port $1"
    sleep 0.05
  done
}

# uses_every_hint FILE: collio hints prints the unused ones as comments.
uses_every_hint() {
  collio hints "$1" >"$1.read" && ! grep '^#' "$1.read"
}

# once COMMAND... runs a build that no page has run yet.
once() {
  local mark
  mark=$shared/$(md5sum <<<"$*" | cut -c-32)
  (flock 9 && { [[ -e $mark ]] || { "$@" && touch "$mark"; }; }) 9>"$mark.lock"
}

# Builds run in the checkout, where the build cache is warm, and leave nothing there.
make() {
  once flock "$shared/make.lock" make -s -C "$checkout" BUILD="$shared/build" "$@"
}

go() {
  if [[ $PWD != "$HOME/collio" ]]; then
    command go "$@"
  elif [[ $1 == run ]]; then
    local program=$shared/run/${2##*/}
    once command go -C "$checkout" build -o "$program" "$2" && "$program" "${@:3}"
  else
    once command go -C "$checkout" "${@/#build\//$shared/build/}"
  fi
}

mkdir -p "$shared/build" collio && cd collio && ln -s "$shared/build" "$checkout/bench" . && go install ./cmd/collio
succeeded $? "installing collio"
