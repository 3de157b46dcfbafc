#include "config/advice.h"

#include <imsedge/policy/settings.h>

const char *pasted_character(struct text text)
{
    static const struct {
        const char *bytes, *advice;
    } characters[] = {
        {NO_BREAK_SPACE, "It has a no-break space: type a plain one"},
        {"\u3000", "It has a full-width space: type a plain one"},
        {"\u200b", "It has a zero-width space: type it again"},
        {"\u201c", "It has typographic quotes: type plain ones"},
        {"\u2018", "It has typographic quotes: type plain ones"},
        {"\u2013", "It has a dash: type a hyphen"},
        {"\xef\xbc", "It has full-width characters: type it in ASCII"},
        {"\xef\xbd", "It has full-width characters: type it in ASCII"},
    };
    for (size_t i = 0; i < LENGTH_OF(characters); i++)
        if (text_holds(text, characters[i].bytes))
            return characters[i].advice;
    return NULL;
}

/* Levenshtein's, in any case. */
static size_t edit_distance(struct text typed, struct text name)
{
    size_t row[NAME_SIZE + 1];
    if (name.length > NAME_SIZE)
        return SIZE_MAX;
    for (size_t j = 0; j <= name.length; j++)
        row[j] = j;
    for (size_t i = 0; i < typed.length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= name.length; j++) {
            size_t replaced =
                diagonal + (ascii_lower(typed.data[i]) != ascii_lower(name.data[j - 1]));
            size_t shifted = (row[j] < row[j - 1] ? row[j] : row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = replaced < shifted ? replaced : shifted;
        }
    }
    return row[name.length];
}

void guess_consider(struct guess *guess, struct text typed, const char *name)
{
    size_t distance = edit_distance(typed, text_of(name));
    if (distance <= 2 && 2 * distance <= typed.length &&
        (!guess->name || distance < guess->distance))
        *guess = (struct guess){name, distance};
}

void put_guess(struct builder *builder, const struct guess *guess)
{
    PUT(builder, ". Did you mean '");
    put_string(builder, guess->name);
    PUT(builder, "'?");
}

/* Where keys belong, for one that has slipped into another section. It serves that advice alone:
 * most sections' tables are private to the functions that read them. */
static const struct {
    const char *section, *keys;
} homes[] = {
    {"", "node dataplane limits interfaces sip dns media pcscf ibcf overload store admin log"},
    {"store", "backend when_failing timeout checkpoint redis"},
    {"store.redis", "server sentinels master user password_file sentinel_password_file key_file "
                    "node lease when_cut_off"},
    {"node", "network state_dir"},
    {"dataplane", "workers cores hugepages spin buffers crypto parser"},
    {"limits", "phones pending_registrations emergency_callers transactions dialogs "
               "dialogs_per_phone message_memory connections stream_memory neighbours"},
    {"interfaces.NAME", "device addresses gateways vlan mtu queues sip_port authentication nat "
                        "access_type add_access_type tls"},
    {"sip", "large_requests tcp timers radio_timers failover_timeout health_checks ringing_timeout "
            "dialog_timeout"},
    {"sip.timers", "t1 t2 t4"},
    {"dns", "servers timeout"},
    {"admin", "http"},
    {"log", "format level"},
    {"pcscf", "access core next_hops exit_points atcfs emergency core_prefixes route_mismatch "
              "nat_keep_alive lines ipsec reg_event restoration restoration_reason reveal users "
              "users_override_registrar priority session_timer sdp media qos"},
    {"media", "gateways timeout health_interval silence_timeout"},
    {"pcscf.media", "anchor srtp access core"},
    {"ibcf.peers.media", "anchor interface family ice transcode"},
    {"pcscf.ipsec", "algorithms server_port client_ports await_auth"},
    {"pcscf.emergency", "numbers partners networks prefixes next_hops allow_unregistered "
                        "within_registration through_scscf ask_to_register reason"},
    {"pcscf.qos", "rx n5 choose local_address timeout watchdog reconnect when_unavailable "
                  "retry_after signalling authorize_offers early_media_gates media mps_identifier"},
    {"pcscf.qos.rx", "peers origin_host origin_realm destination_realm"},
    {"pcscf.qos.n5", "servers through_scp listen notify_uri dnn"},
    {"ibcf", "inside outside next_hops emergency_hops inside_prefixes inside_domains numbers keys "
             "call_records session_timer priority media peers emergency"},
    {"ibcf.peers",
     "name interface sources certificate domains numbers numbers_file next_hops backups "
     "trusted trusted_headers originating transit roaming hide_topology hide_also reveal "
     "default_privacy keeps_privacy emergency_number private_traffic private_network limits media "
     "screening"},
};

bool put_homes(struct builder *builder, struct text name)
{
    bool found = false;
    for (size_t i = 0; i < LENGTH_OF(homes); i++) {
        for (struct text rest = text_of(homes[i].keys); rest.length;) {
            if (!text_equal(text_split(&rest, ' '), name))
                continue;
            put_string(builder, found ? " or " : " here. It belongs ");
            put_string(builder, homes[i].section[0] ? "under " : "at the top level");
            put_string(builder, homes[i].section);
            found = true;
        }
    }
    return found;
}
