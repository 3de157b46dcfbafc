/* AppSessionContext and AppSessionContextUpdateDataPatch (TS 29.514 5.6.2). */
#include <stdio.h>

#include "qos/n5/n5.h"

/* TS 29.514 5.8: IMS_SBI, ProvAFsignalFlow and PatchCorrection. */
#define FEATURES "8000050"

static const char *const kind_names[MEDIA_OTHER] = {"AUDIO",   "VIDEO", "DATA",   "APPLICATION",
                                                    "CONTROL", "TEXT",  "MESSAGE"};

/* jansson refuses a NULL, for which memory was short, so one check at the end is enough. */
struct writer {
    const struct session *session;
    bool has_failed;
};

static void set(struct writer *writer, json_t *object, const char *name, json_t *value)
{
    writer->has_failed |= json_object_set_new(object, name, value) != 0;
}

static void set_numbered(struct writer *writer, json_t *map, unsigned number, json_t *value)
{
    char name[12];
    snprintf(name, sizeof name, "%u", number);
    set(writer, map, name, value);
}

static void set_text(struct writer *writer, json_t *object, const char *name, struct text text)
{
    set(writer, object, name, json_stringn(text.data, text.length));
}

static void set_bandwidth(struct writer *writer, json_t *object, const char *name,
                          uint32_t bandwidth)
{
    if (bandwidth != BANDWIDTH_UNSTATED)
        set(writer, object, name, json_sprintf("%u bps", bandwidth));
}

static json_t *filter_of(const struct component *component, unsigned flow, bool is_uplink)
{
    char storage[FILTER_SIZE];
    struct builder filter = BUILDER_OVER(storage);
    struct filters filters;
    service_prepare_filters(&filters, component);
    service_put_filter(&filter, &filters, flow, is_uplink);
    return json_stringn(storage, filter.length);
}

static json_t *describe_flow(const struct component *component, unsigned flow)
{
    bool is_signalling = component->number == SIGNALLING_COMPONENT;
    if (flow >= component->flow_count)
        return json_null();
    const char *usage = flow ? "RTCP" : "NO_INFO";
    if (is_signalling)
        usage = "AF_SIGNALLING";
    return json_pack("{si s[oo] ss ss*}", "fNum", flow + 1, "fDescs",
                     filter_of(component, flow, false), filter_of(component, flow, true),
                     "flowUsage", usage, "afSigProtocol", is_signalling ? "SIP" : NULL);
}

static json_t *describe_component(struct writer *writer, const struct component *component)
{
    static const char *const statuses[] = {"DISABLED", "ENABLED-UPLINK", "ENABLED-DOWNLINK",
                                           "ENABLED"};
    const struct session *session = writer->session;
    json_t *flows = json_object(), *codecs = json_array();
    json_t *object = json_pack("{si ss ss}", "medCompN", component->number, "medType",
                               kind_names[component->kind], "fStatus", statuses[component->gate]);
    set_bandwidth(writer, object, "marBwUl", component->uplink);
    set_bandwidth(writer, object, "marBwDl", component->downlink);
    set_bandwidth(writer, object, "rsBw", component->rtcp_senders);
    set_bandwidth(writer, object, "rrBw", component->rtcp_receivers);
    for (unsigned party = 0; party < 2; party++) {
        struct text codec = service_codec(session->sent, component, party);
        if (codec.length)
            json_array_append_new(codecs, json_stringn(codec.data, codec.length));
    }
    if (json_array_size(codecs))
        set(writer, object, "codecs", json_incref(codecs));
    json_decref(codecs);
    for (unsigned flow = 0; flow < session_flows_to_state(session, component); flow++)
        set_numbered(writer, flows, flow + 1, describe_flow(component, flow));
    set(writer, object, "medSubComps", flows);
    return object;
}

static json_t *describe_components(struct writer *writer)
{
    const struct session *session = writer->session;
    json_t *map = json_object();
    for (const struct component *one = session->sent->components;
         one < session->sent->components + session->sent->count; one++)
        set_numbered(writer, map, one->number, describe_component(writer, one));
    for (uint32_t removed = session_removals(session); removed; removed &= removed - 1) {
        unsigned number = (unsigned)__builtin_ctz(removed);
        set_numbered(writer, map, number,
                     json_pack("{si ss ss}", "medCompN", number, "medType",
                               kind_names[session->held[number].kind], "fStatus", "REMOVED"));
    }
    return map;
}

static void add_identity(struct writer *writer, json_t *data, const struct server *server)
{
    static const char *const events[] = {"ACCESS_TYPE_CHANGE", "FAILED_RESOURCES_ALLOCATION",
                                         "CHARGING_CORRELATION"};
    const struct session *session = writer->session;
    const char *dnn = server->qos->settings->n5.dnn;
    json_t *subscribed = json_array();
    for (size_t i = 0; i < LENGTH_OF(events) - !session->call; i++)
        json_array_append_new(subscribed, json_pack("{ss}", "event", events[i]));
    set(writer, data, "evSubsc",
        json_pack("{so so}", "events", subscribed, "notifUri", n5_notify_uri(server, session)));
    set(writer, data, "notifUri", n5_notify_uri(server, session));
    set(writer, data, "suppFeat", json_string(FEATURES));
    set(writer, data, ip_family(&session->phone) == FAMILY_IPV4 ? "ueIpv4" : "ueIpv6",
        json_string(ip_string(&session->phone).string));
    if (dnn[0])
        set(writer, data, "dnn", json_string(dnn));
    if (session->call && session->call->icid[0])
        set_text(writer, data, "afChargId", session_charging_id(session));
    if (session->is_emergency)
        set_text(writer, data, "servUrn", session_emergency_service(session));
}

json_t *n5_context(const struct server *server, const struct session *session)
{
    const struct call_facts *call = session->call;
    struct writer writer = {session, false};
    json_t *data = json_pack("{ss}", "afAppId", AF_APPLICATION);
    set(&writer, data, "medComponents", describe_components(&writer));
    if (!session->is_update)
        add_identity(&writer, data, server);
    else if (call)
        set(&writer, data, "sipForkInd",
            json_string(session->sent->is_forked ? "SEVERAL_DIALOGUES" : "SINGLE_DIALOGUE"));
    if (call)
        set(&writer, data, "servInfStatus",
            json_string(session->sent->is_preliminary ? "PRELIMINARY" : "FINAL"));
    if (call && call->priority) {
        set(&writer, data, "mpsId", json_string(server->qos->settings->mps_identifier));
        set(&writer, data, "resPrio", json_sprintf("PRIO_%u", call->priority + 1U));
    }
    if (!writer.has_failed)
        return json_pack("{so}", "ascReqData", data);
    json_decref(data);
    return NULL;
}
