# shellcheck shell=bash
# Completion for imsedge and imsedge-lab.

_imsedge_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$*" -- "${COMP_WORDS[COMP_CWORD]}")
}

# With no reply the shell completes a file's name.
_imsedge_file() {
    compopt -o default 2>/dev/null
    COMPREPLY=()
}

_imsedge() {
    local valued=' -c --config --from --source --limit --pcapng --hep --seconds '
    local previous=${COMP_WORDS[COMP_CWORD - 1]} words=() i
    case $previous in
    -c | --config | --pcapng) _imsedge_file; return ;;
    --from) _imsedge_offer access core; return ;;
    esac
    [[ $valued != *" $previous "* ]] || return
    for ((i = 1; i < COMP_CWORD; i++)); do
        [[ ${COMP_WORDS[i]} == -* || $valued == *" ${COMP_WORDS[i - 1]} "* ]] ||
            words+=("${COMP_WORDS[i]}")
    done
    case ${words[0]:-}/${words[1]:-} in
    /) _imsedge_offer run check doctor explain causes schema ctl --help --version ;;
    run/* | check/*) _imsedge_offer --config ;;
    doctor/*) _imsedge_offer --config --json ;;
    causes/* | schema/*) _imsedge_offer --json ;;
    explain/*)
        _imsedge_offer --config --from --source --json
        [[ ${COMP_WORDS[COMP_CWORD]} == -* ]] || _imsedge_file
        ;;
    ctl/)
        _imsedge_offer status counters hops peers qos gateways registrations sas calls why trace \
            export-sas deregister release drain resume reload reload-keys upgrade --config --json
        ;;
    ctl/release) _imsedge_offer --call-id --user --config --json ;;
    ctl/registrations | ctl/sas | ctl/calls | ctl/why) _imsedge_offer --limit --config --json ;;
    ctl/trace) _imsedge_offer --full --pcapng --hep --seconds --config --json ;;
    ctl/*) _imsedge_offer --config --json ;;
    esac
}

_imsedge_lab() {
    case ${COMP_WORDS[COMP_CWORD - 1]} in
    --subscribers | --keys | --report) _imsedge_file; return ;;
    --access | --core)
        compopt -o nospace 2>/dev/null
        _imsedge_offer af_packet: af_xdp: tap: memif:
        return
        ;;
    esac
    if [ "$COMP_CWORD" = 1 ]; then
        _imsedge_offer core call load --help --version
    else
        _imsedge_offer --access --core --domain --subscribers --phones --core-address \
            --access-address --phone-prefix --pcscf --pcrf --pcrf-port --algorithms --giba --digest \
            --border --tcp --reauthenticate --keys --ringing --hold --concurrency --warmup --seconds \
            --rounds --watch --stepped --json --rate --poisson --scenario --registered --noise \
            --strangers --sweep --leave --progress --search --prime --scout --report --loss --seed --queue --ring --t1 \
            --core-t1 --patience --spin --pcf --gateway --frames
    fi
}

complete -F _imsedge imsedge
complete -F _imsedge_lab imsedge-lab
