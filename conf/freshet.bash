# Bash completion for freshet and freshetd. All that it offers comes from their --help.
# shellcheck shell=bash

# The words that begin the lines under a title: "run ...", "stop|pause NAME", "dump, version".
_freshet_section() {
    sed -nE "/^$1.*:\$/,/^\$/ s/^  ([a-z0-9-]+((\\||, )[a-z0-9-]+)*).*/\\1/p" | tr '|,' '  '
}

# Each spelling of each flag on a line, with the name of its value if it takes one.
_freshet_flags() {
    sed -nE -e 's/^  (-[[:alnum:]]), (--[a-z0-9-]+)( [^ a-z][^ ]*)?.*/\1\3\n\2\3/p' \
        -e 's/^      (--[a-z0-9-]+)( [^ a-z][^ ]*)?.*/\1\2/p'
}

_freshet() {
    local program=${1/#\~\//$HOME/} current=$2 help words='' word flag value
    local first=1 operands=0 pending='' command=()
    local -A values=()
    if [[ ${program##*/} != freshetd ]] && ((COMP_CWORD > 1)); then
        first=2
        [[ ${COMP_WORDS[1]} == help ]] || command=("${COMP_WORDS[1]}")
    fi
    help=$("$program" "${command[@]}" --help 2>/dev/null) || return 0
    while read -r flag value; do
        values[$flag]=$value
    done < <(_freshet_flags <<<"$help")

    # Bash splits --flag=value into three words.
    for word in "${COMP_WORDS[@]:first:COMP_CWORD-first}"; do
        if [[ $pending ]]; then
            [[ $word == = ]] || pending=
        elif [[ $word == -* ]]; then
            pending=${values[$word]-}
        else
            operands=$((operands + 1))
        fi
    done

    if [[ $pending == IFACE ]]; then
        words=$(sed -nE 's/^ *([[:alnum:]_.-]+):.*/\1/p' /proc/net/dev)
    elif [[ $pending == SOURCE ]]; then
        words='auto software hardware'
    elif [[ $pending ]]; then
        words=
    elif [[ $current == -* ]]; then
        words="${!values[*]}"
        words=${words:---help --version}
    elif ((operands == 0)); then
        words=$(_freshet_section '(Commands|Verbs)' <<<"$help")
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

# Where there is nothing to offer, Bash completes the names of files.
complete -o default -F _freshet freshet freshetd
