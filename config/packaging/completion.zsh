#compdef imsedge

local state line
local -a verbs=(status counters hops peers qos gateways registrations sas calls why trace export-sas
    deregister release drain resume reload reload-keys upgrade)
local config='--config[the configuration]:file:_files' json='--json[print JSON]'

_arguments -C '(- *)--help' '(- *)--version' '1:command:(run check doctor explain causes schema ctl)' \
    '*::argument:->rest' && return
case $line[1] in
run | check) _arguments $config ;;
doctor) _arguments $config $json ;;
causes | schema) _arguments $json ;;
explain)
    _arguments $config $json '--from[where it comes from]:side or peer:(access core)' \
        '--source[its sender]:address:' '1:message:_files'
    ;;
ctl)
    _arguments $config $json '--limit[list this many at most]:number:' \
        '--call-id[release a call by that]' '--user[release a user or a peer]' \
        '--full[trace whole messages]' '--pcapng[trace to a file]:file:_files' \
        '--hep[trace to Homer]:address and port:' '--seconds[end the trace after]:seconds:' \
        "1:verb:($verbs)" '2:user:'
    ;;
esac
