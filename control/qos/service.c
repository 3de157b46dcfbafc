#include "qos/service.h"

#include <netinet/in.h>
#include <stdlib.h>

#include <imsedge/base/fingerprint.h>

struct service_builder {
    unsigned count;
    struct component components[MEDIA_LINE_LIMIT];
    struct builder texts;
    char storage[(sizeof "downlink\nanswer\n" + CODEC_TEXT_SIZE) * 2 * MEDIA_LINE_LIMIT];
};

static void service_builder_start(struct service_builder *builder)
{
    builder->count = 0;
    builder->texts = BUILDER_OVER(builder->storage);
}

static struct component *service_builder_copy(struct service_builder *builder,
                                              const struct service *service,
                                              const struct component *original)
{
    struct component *component = &builder->components[builder->count++];
    *component = *original;
    for (unsigned party = 0; party < 2; party++) {
        component->codec_start[party] = (uint16_t)builder->texts.length;
        put_text(&builder->texts, service_codec(service, original, party));
    }
    return component;
}

static struct service *service_builder_finish(const struct service_builder *builder,
                                              bool is_preliminary, bool is_forked)
{
    size_t size = builder->count * sizeof(struct component);
    struct service *service = malloc(sizeof *service + size + builder->texts.length);
    if (!service)
        return NULL;
    *service = (struct service){1, (uint8_t)builder->count, is_preliminary, is_forked};
    memcpy(service->components, builder->components, size);
    memcpy((char *)service->components + size, builder->storage, builder->texts.length);
    return service;
}

static void serialize_component(struct serializer *serializer, struct component *component)
{
    serialize_32(serializer, &component->uplink);
    serialize_32(serializer, &component->downlink);
    serialize_32(serializer, &component->rtcp_senders);
    serialize_32(serializer, &component->rtcp_receivers);
    serialize_32(serializer, &component->formats);
    serialize_8(serializer, &component->number, MEDIA_LINE_LIMIT);
    serialize_8(serializer, &component->kind, MEDIA_OTHER - 1);
    serialize_8(serializer, &component->protocol, UINT8_MAX);
    serialize_8(serializer, &component->gate, GATE_OPEN);
    component->flow_count =
        (uint32_t)serialize_number(serializer, component->flow_count, FLOWS_PER_COMPONENT);
    for (unsigned flow = 0; flow < FLOWS_PER_COMPONENT; flow++) {
        serialize_endpoint(serializer, &component->flows[flow].phone);
        serialize_endpoint(serializer, &component->flows[flow].far);
    }
    serializer_require(serializer, component->number != SIGNALLING_COMPONENT);
}

void service_serialize(struct serializer *serializer, struct service **service)
{
    const struct service *written = *service;
    struct service_builder builder;
    if (!serialize_number(serializer, written != NULL, 1))
        return;
    bool is_preliminary = serialize_number(serializer, written && written->is_preliminary, 1);
    bool is_forked = serialize_number(serializer, written && written->is_forked, 1);
    service_builder_start(&builder);
    builder.count =
        (unsigned)serialize_number(serializer, written ? written->count : 0, MEDIA_LINE_LIMIT);
    for (unsigned i = 0; i < builder.count; i++) {
        struct component *component = &builder.components[i];
        *component = written ? written->components[i] : (struct component){0};
        serialize_component(serializer, component);
        for (unsigned party = 0; party < 2; party++) {
            struct text codec = written ? service_codec(written, component, party) : TEXT("");
            serialize_text(serializer, &codec);
            serializer_require(serializer,
                               codec.length <= sizeof builder.storage / MEDIA_LINE_LIMIT / 2);
            component->codec_start[party] = (uint16_t)builder.texts.length;
            component->codec_length[party] = (uint16_t)codec.length;
            put_text(&builder.texts, codec);
        }
    }
    if (!serializer_has_read(serializer))
        return;
    *service = service_builder_finish(&builder, is_preliminary, is_forked);
    serializer_require(serializer, *service);
}

static void add_codec(struct service_builder *builder, struct component *component, unsigned party,
                      const struct described_media *media, bool is_phone)
{
    if (!media->codec_length)
        return;
    component->codec_start[party] = (uint16_t)builder->texts.length;
    if (is_phone)
        PUT(&builder->texts, "uplink\n");
    else
        PUT(&builder->texts, "downlink\n");
    if (party)
        PUT(&builder->texts, "answer\n");
    else
        PUT(&builder->texts, "offer\n");
    put_text(&builder->texts, (struct text){media->codec_text, media->codec_length});
    component->codec_length[party] =
        (uint16_t)(builder->texts.length - component->codec_start[party]);
}

/* A filter has one address family, and the phone's end is what ties it to a data session. */
static struct flow_ends ends_of(struct endpoint phone, struct endpoint far)
{
    if (ip_is_set(&phone.address) && ip_family(&phone.address) != ip_family(&far.address))
        far.address = (struct ip_address){{0}};
    return (struct flow_ends){phone, far};
}

static uint32_t stated(uint32_t preferred, uint32_t other)
{
    return preferred != BANDWIDTH_UNSTATED ? preferred : other;
}

/* TS 29.213 table 6.2.1. A party's "b=AS" is what it is to receive. */
static void derive(struct component *component, const struct described_media *phone,
                   const struct described_media *far)
{
    component->uplink = stated(far->bandwidth, phone->bandwidth);
    component->downlink = stated(phone->bandwidth, far->bandwidth);
    component->flows[0] = ends_of(phone->media, far->media);
    if (component->protocol == IPPROTO_TCP && phone->connects != far->connects)
        (phone->connects ? &component->flows[0].phone : &component->flows[0].far)->port = 0;
    if (component->flow_count > 1)
        component->flows[1] = ends_of(phone->rtcp, far->rtcp);

    if (phone->direction & DIRECTION_SENDS && far->direction & DIRECTION_RECEIVES)
        component->gate |= GATE_UPLINK;
    if (far->direction & DIRECTION_SENDS && phone->direction & DIRECTION_RECEIVES)
        component->gate |= GATE_DOWNLINK;
    /* Acknowledgements, and RTCP on the same port, go both ways whatever the media does. */
    if (component->protocol == IPPROTO_TCP || (phone->multiplexes_rtcp && far->multiplexes_rtcp))
        component->gate = GATE_OPEN;
}

static void add_component(struct service_builder *builder, unsigned line,
                          const struct described_media *offer, const struct described_media *answer,
                          bool phone_offers)
{
    struct component *component = &builder->components[builder->count++];
    *component = (struct component){
        .number = (uint8_t)(line + 1),
        .kind = offer->kind,
        .protocol = offer->protocol,
        .rtcp_senders = stated(answer->rtcp_senders, offer->rtcp_senders),
        .rtcp_receivers = stated(answer->rtcp_receivers, offer->rtcp_receivers),
        .formats = (uint32_t)XXH3_64bits(answer->formats.data, answer->formats.length)};
    /* RFC 3556 2: with no bandwidth there is no RTCP. */
    bool has_rtcp_port = offer->is_rtp && (component->rtcp_senders || component->rtcp_receivers) &&
                         !(offer->multiplexes_rtcp && answer->multiplexes_rtcp);
    component->flow_count = has_rtcp_port ? 2 : 1;
    derive(component, phone_offers ? offer : answer, phone_offers ? answer : offer);
    add_codec(builder, component, 0, offer, phone_offers);
    add_codec(builder, component, 1, answer, !phone_offers);
}

__attribute__((flatten)) struct service *service_of_exchange(const struct description *offer,
                                                             const struct description *answer,
                                                             bool phone_offers, uint32_t kinds)
{
    static const struct described_media unknown = {.bandwidth = BANDWIDTH_UNSTATED,
                                                   .rtcp_senders = BANDWIDTH_UNSTATED,
                                                   .rtcp_receivers = BANDWIDTH_UNSTATED,
                                                   .formats = {"", 0}};
    struct service_builder builder;
    service_builder_start(&builder);
    for (unsigned line = 0; line < offer->count && (!answer || line < answer->count); line++) {
        const struct described_media *offered = &offer->media[line];
        if (!(kinds >> offered->kind & 1) || !offered->media.port ||
            (answer && !answer->media[line].media.port))
            continue;
        add_component(&builder, line, offered, answer ? &answer->media[line] : &unknown,
                      phone_offers);
        if (!answer)
            builder.components[builder.count - 1].gate = GATE_CLOSED;
    }
    return service_builder_finish(&builder, !answer, false);
}

struct service *service_of_signalling(const struct flow_ends *flows, unsigned count)
{
    struct service_builder builder;
    service_builder_start(&builder);
    struct component *component = &builder.components[builder.count++];
    *component = (struct component){.uplink = BANDWIDTH_UNSTATED,
                                    .downlink = BANDWIDTH_UNSTATED,
                                    .rtcp_senders = BANDWIDTH_UNSTATED,
                                    .rtcp_receivers = BANDWIDTH_UNSTATED,
                                    .number = SIGNALLING_COMPONENT,
                                    .kind = MEDIA_CONTROL,
                                    .gate = GATE_OPEN,
                                    .flow_count = count};
    memcpy(component->flows, flows, count * sizeof *flows);
    return service_builder_finish(&builder, false, false);
}

static const struct component *numbered(const struct service *service, unsigned number)
{
    for (unsigned i = 0; i < service->count; i++)
        if (service->components[i].number == number)
            return &service->components[i];
    return NULL;
}

static bool raise_to(uint32_t *bandwidth, uint32_t offered)
{
    bool is_more = offered != BANDWIDTH_UNSTATED && offered > stated(*bandwidth, 0);
    if (is_more)
        *bandwidth = offered;
    return is_more;
}

struct service *service_widened(const struct service *base, const struct service *offered)
{
    struct service_builder builder;
    bool is_wider = false;
    service_builder_start(&builder);
    for (unsigned number = 1; number < COMPONENT_NUMBERS; number++) {
        const struct component *old = numbered(base, number), *new = numbered(offered, number);
        if (!old && !new)
            continue;
        struct component *component =
            service_builder_copy(&builder, old ? base : offered, old ? old : new);
        is_wider |= !old;
        if (old && new) {
            is_wider |= raise_to(&component->uplink, new->uplink);
            is_wider |= raise_to(&component->downlink, new->downlink);
        }
    }
    return service_builder_finish(&builder, is_wider || base->is_preliminary, base->is_forked);
}

struct service *service_narrowed(const struct service *service, uint32_t numbers,
                                 const uint8_t *gates, bool is_forked)
{
    struct service_builder builder;
    service_builder_start(&builder);
    for (unsigned i = 0; i < service->count; i++) {
        const struct component *original = &service->components[i];
        if (numbers >> original->number & 1)
            service_builder_copy(&builder, service, original)->gate &=
                gates ? gates[original->number - 1] : GATE_OPEN;
    }
    return service_builder_finish(&builder, service->is_preliminary, is_forked);
}

struct service *service_share(struct service *service)
{
    if (service)
        service->references++;
    return service;
}

void service_replace(struct service **holder, struct service *service)
{
    if (*holder && !--(*holder)->references)
        free(*holder);
    *holder = service;
}

_Static_assert(offsetof(struct component, codec_start) ==
                   7 * sizeof(uint32_t) + FLOWS_PER_COMPONENT * sizeof(struct flow_ends),
               "components are compared as bytes, so they have no padding");

bool service_equal(const struct service *a, const struct service *b)
{
    if (!a || !b)
        return a == b;
    bool is_equal = a->count == b->count && a->is_preliminary == b->is_preliminary &&
                    a->is_forked == b->is_forked;
    for (unsigned i = 0; is_equal && i < a->count; i++)
        is_equal = memcmp(&a->components[i], &b->components[i],
                          offsetof(struct component, codec_start)) == 0;
    return is_equal;
}

uint32_t service_numbers(const struct service *service)
{
    uint32_t numbers = 0;
    for (unsigned i = 0; i < service->count; i++)
        numbers |= 1U << service->components[i].number;
    return numbers;
}

uint32_t service_numbers_of(const struct service *service, enum media_kind kind)
{
    uint32_t numbers = 0;
    for (unsigned i = 0; i < service->count; i++)
        numbers |= (uint32_t)(service->components[i].kind == kind) << service->components[i].number;
    return numbers;
}

bool service_carries(const struct service *granted, const struct service *wanted)
{
    for (unsigned i = 0; i < wanted->count; i++) {
        const struct component *needed = &wanted->components[i];
        const struct component *held = numbered(granted, needed->number);
        if (held && !(needed->gate & ~held->gate) &&
            endpoint_equal(&held->flows[0].phone, &needed->flows[0].phone) &&
            endpoint_equal(&held->flows[0].far, &needed->flows[0].far))
            return true;
    }
    return false;
}

struct text service_codec(const struct service *service, const struct component *component,
                          unsigned party)
{
    const char *texts = (const char *)&service->components[service->count];
    return (struct text){texts + component->codec_start[party], component->codec_length[party]};
}

/* `known` has its address written already, or is NULL. */
static void name_end(struct filter_end *name, const struct endpoint *end,
                     const struct filter_end *known)
{
    struct builder out = BUILDER_OVER(name->text);
    if (known) {
        *name = *known;
        out.length = known->address_length;
    } else if (ip_is_set(&end->address)) {
        put_address(&out, &end->address);
    } else {
        PUT(&out, "any");
    }
    name->address_length = (uint8_t)out.length;
    if (end->port) {
        PUT(&out, " ");
        put_number(&out, end->port);
    }
    name->length = (uint8_t)out.length;
}

/* RTCP nearly always has the addresses of its media. */
void service_prepare_filters(struct filters *filters, const struct component *component)
{
    const struct flow_ends *first = component->flows;
    filters->protocol = component->protocol;
    for (unsigned flow = 0; flow < component->flow_count; flow++) {
        const struct flow_ends *ends = &component->flows[flow];
        name_end(&filters->phone[flow], &ends->phone,
                 flow && ip_equal(&ends->phone.address, &first->phone.address) ? filters->phone
                                                                               : NULL);
        name_end(&filters->far[flow], &ends->far,
                 flow && ip_equal(&ends->far.address, &first->far.address) ? filters->far : NULL);
    }
}

void service_put_filter(struct builder *out, const struct filters *filters, unsigned flow,
                        bool is_uplink)
{
    const struct filter_end *from = is_uplink ? &filters->phone[flow] : &filters->far[flow];
    const struct filter_end *to = is_uplink ? &filters->far[flow] : &filters->phone[flow];
    if (is_uplink)
        PUT(out, "permit in ");
    else
        PUT(out, "permit out ");
    if (filters->protocol == IPPROTO_UDP)
        PUT(out, "17");
    else if (filters->protocol)
        put_number(out, filters->protocol);
    else
        PUT(out, "ip");
    PUT(out, " from ");
    put_text(out, (struct text){from->text, from->length});
    PUT(out, " to ");
    put_text(out, (struct text){to->text, to->length});
}
