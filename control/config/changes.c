/* What a reload cannot change. Configurations start zeroed, so their members compare as bytes. */
#include "config/config.h"

struct fixed_key {
    const char *name;
    size_t offset;
    size_t size;
};

#define MEMBER(type, name, member) \
    { \
        name, offsetof(type, member), sizeof(((type *)0)->member) \
    }
#define KEY(name, member) MEMBER(struct config, name, member)
#define LIMIT(member) KEY("limits." #member, settings.limits.member)
#define OF_INTERFACE(name, member) MEMBER(struct interface_settings, name, member)

static const struct fixed_key keys[] = {
    KEY("node.network", policy.network),
    KEY("node.state_dir", state_dir),
    KEY("dataplane.workers", settings.workers),
    KEY("dataplane.cores", settings.cores),
    KEY("dataplane.hugepages", settings.hugepages),
    KEY("dataplane.spin", settings.spin),
    KEY("dataplane.buffers", settings.buffers),
    KEY("dataplane.crypto", settings.crypto),
    KEY("dataplane.parser", settings.parser),
    LIMIT(phones),
    LIMIT(pending_registrations),
    LIMIT(emergency_callers),
    LIMIT(transactions),
    LIMIT(dialogs),
    LIMIT(dialogs_per_phone),
    LIMIT(message_memory),
    LIMIT(neighbours),
    LIMIT(connections),
    LIMIT(stream_memory),
    KEY("interfaces", settings.interface_count),
    KEY("dns.servers", dns.servers),
    KEY("dns.timeout", dns.timeout),
    KEY("pcscf.access", policy.pcscf.access),
    KEY("pcscf.core", policy.pcscf.core),
    KEY("pcscf.ipsec.server_port", policy.pcscf.server_port),
    KEY("pcscf.ipsec.client_ports", policy.pcscf.client_ports),
    KEY("pcscf.qos.rx.peers", qos.servers[QOS_RX]),
    KEY("pcscf.qos.n5.servers", qos.servers[QOS_N5]),
    KEY("pcscf.qos.rx", qos.rx),
    KEY("pcscf.qos.n5", qos.n5),
    KEY("pcscf.qos.local_address", qos.local_address),
    KEY("pcscf.qos.signalling", qos.signalling),
    KEY("ibcf.inside", policy.ibcf.inside),
    KEY("ibcf.outside", policy.ibcf.outside),
    KEY("ibcf.keys.rotation", keys.rotation),
    KEY("ibcf.call_records.enabled", policy.ibcf.keeps_records),
    KEY("ibcf.call_records.file", call_records),
    KEY("store.backend", store.backend),
    KEY("store.redis", store.redis),
    KEY("admin.http", http.address),
};

static const struct fixed_key interface_keys[] = {
    OF_INTERFACE("device", device),
    OF_INTERFACE("addresses", addresses),
    OF_INTERFACE("gateways", gateways),
    OF_INTERFACE("vlan", vlan),
    OF_INTERFACE("mtu", mtu),
    OF_INTERFACE("queues", queues),
    OF_INTERFACE("sip_port", sip_port),
    OF_INTERFACE("authentication", mechanisms),
    OF_INTERFACE("nat", nat),
    OF_INTERFACE("access_type", access_type),
    OF_INTERFACE("add_access_type", add_access_type),
    OF_INTERFACE("tls.port", tls.port),
    OF_INTERFACE("tls.server_name", tls.server_name),
};

static bool differs(const struct fixed_key *key, const void *one, const void *other)
{
    return memcmp((const char *)one + key->offset, (const char *)other + key->offset, key->size) !=
           0;
}

static void put_key(struct builder *out, const char *interface, const char *name)
{
    put_string(out, out->length ? ", " : "");
    put_string(out, interface ? "interfaces." : "");
    put_string(out, interface ? interface : "");
    put_string(out, interface && name[0] ? "." : "");
    put_string(out, name);
}

bool config_may_replace(const struct config *config, const struct config *previous,
                        struct failure *failure)
{
    char storage[600];
    struct builder changed = BUILDER_OVER(storage);
    for (const struct fixed_key *key = keys; key < keys + LENGTH_OF(keys); key++)
        if (differs(key, config, previous))
            put_key(&changed, NULL, key->name);
    for (unsigned i = 0;
         i < config->settings.interface_count && i < previous->settings.interface_count; i++) {
        const struct interface_settings *now = &config->settings.interfaces[i],
                                        *before = &previous->settings.interfaces[i];
        bool is_another = strcmp(now->name, before->name) != 0;
        if (is_another)
            put_key(&changed, now->name, "");
        for (size_t key = 0; !is_another && key < LENGTH_OF(interface_keys); key++)
            if (differs(&interface_keys[key], now, before))
                put_key(&changed, now->name, interface_keys[key].name);
    }
    return !changed.length || fail(failure, "%.300s: only a restart can change %.*s", config->file,
                                   TEXT_ARGUMENTS(builder_text(&changed)));
}
