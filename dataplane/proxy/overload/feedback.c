#include "proxy/proxy.h"

/* Some requests must still come, or no response could say that the overload is over. */
enum { PERIOD = 100, RELIEF_PER_PERIOD = 2, GREATEST_REDUCTION = 95, VALIDITY = 1000 };

static bool lists_loss(struct text algorithms)
{
    for (algorithms = sip_unquote(algorithms); algorithms.length;)
        if (text_equal_nocase(text_trim(text_split(&algorithms, ',')), TEXT("loss")))
            return true;
    return false;
}

bool feedback_is_offered(const struct sip_message *request)
{
    const struct sip_via *via = &request->via;
    struct text algorithms;
    return request->has_via &&
           via->parameters.length >=
               strlen(";branch=;oc") + via->branch.length + via->rport.length &&
           sip_parameter_find(via->parameters, TEXT("oc"), NULL) &&
           (!sip_parameter_find(via->parameters, TEXT("oc-algo"), &algorithms) ||
            lists_loss(algorithms));
}

#define MAY_START_CONTROL(c) ((c) <= ' ' || ((c) | 0x20) == 'o')

static bool mentions_control(struct text vias)
{
    static const struct charset initials = CHARSET(MAY_START_CONTROL);
    const char *at = vias.data, *end = text_end(vias);
    while ((at = sip_find_semicolon(at, end, &initials)) < end) {
        at = sip_skip_space(at + 1, end);
        if (ascii_lower(at[0]) == 'o' && ascii_lower(at[1]) == 'c')
            return true;
    }
    return false;
}

bool feedback_is_planted(const struct sip_message *response)
{
    if (mentions_control(response->later_vias))
        return true;
    for (const struct sip_header *header = sip_first(response, HEADER_VIA);
         (header = sip_header_numbered(response, header->next));)
        if (mentions_control(sip_header_line(response, header)))
            return true;
    return false;
}

/* What was shed should have been held back too. While nothing is, we ask for a little less. */
static void adjust(struct feedback *feedback, uint64_t now)
{
    if (now < feedback->period_ends)
        return;
    uint64_t calm_periods = (now - feedback->period_ends) / PERIOD + !feedback->shed;
    uint64_t reduction = feedback->reduction, relief = calm_periods * RELIEF_PER_PERIOD;
    if (feedback->shed)
        reduction +=
            ((100 - reduction) * feedback->shed + feedback->received - 1) / feedback->received;
    if (reduction > GREATEST_REDUCTION)
        reduction = GREATEST_REDUCTION;
    *feedback =
        (struct feedback){.period_ends = now + PERIOD,
                          .reduction = (uint32_t)(reduction > relief ? reduction - relief : 0)};
}

void feedback_count_received(struct proxy *proxy)
{
    adjust(&proxy->feedback, proxy->now);
    proxy->feedback.received++;
}

static bool is_control(struct text name)
{
    return SIP_TOKEN_IS(name, "oc") || SIP_TOKEN_IS(name, "oc-algo") ||
           SIP_TOKEN_IS(name, "oc-validity") || SIP_TOKEN_IS(name, "oc-seq");
}

/* Closes the gaps as it goes. It writes only behind what it reads, so the views stay good. */
struct cutter {
    char *out;
    const char *kept; /* the start of what has not been moved yet */
};

static void cut(struct cutter *cutter, const char *start, const char *end)
{
    size_t length = (size_t)(start - cutter->kept);
    cutter->out = (char *)memmove(cutter->out, cutter->kept, length) + length;
    cutter->kept = end;
}

/* Of a Via that may be malformed, since whoever reads it next may be more lenient than we are. */
static void cut_control(struct cutter *cutter, struct text via)
{
    const char *at = via.data, *end = text_end(via);
    while (at < end && (at = memchr(at, ';', (size_t)(end - at)))) {
        struct text rest = text_between(at, end);
        struct sip_parameter parameter;
        if (!sip_parameter_next(&rest, &parameter))
            rest = text_skip(rest, 1);
        else if (is_control(parameter.name))
            cut(cutter, at, rest.data);
        at = rest.data;
    }
}

/* Returns where the top Via ends afterwards, or NULL if the message does not parse. */
static char *strip(const struct proxy *proxy, struct builder *written, bool spares_top)
{
    struct sip_message message;
    if (written->overflowed || written->capacity - written->length < SIP_PADDING ||
        sip_parse(proxy->scanner, builder_text(written), &message) != CAUSE_NONE)
        return NULL;
    struct cutter cutter = {written->data, written->data};
    if (!spares_top)
        cut_control(&cutter, message.via.text);
    cut(&cutter, text_end(message.via.text), text_end(message.via.text));
    char *top_end = cutter.out;
    SIP_FOR_EACH_HEADER (header, &message, HEADER_VIA)
        cut_control(&cutter, header == sip_first(&message, HEADER_VIA)
                                 ? message.later_vias
                                 : sip_header_line(&message, header));
    cut(&cutter, written->data + written->length, NULL);
    written->length = (size_t)(cutter.out - written->data);
    return top_end;
}

void feedback_finish_request(const struct proxy *proxy, struct builder *request)
{
    strip(proxy, request, true);
}

/* The sequence number is the time, so the workers' numbers rise together. */
static void put_values(struct builder *out, uint32_t reduction, uint64_t now)
{
    PUT(out, ";oc=");
    put_number(out, reduction);
    PUT(out, ";oc-algo=\"loss\";oc-validity=");
    put_number(out, reduction ? VALIDITY : 0);
    PUT(out, ";oc-seq=");
    put_number(out, now / 1000);
    PUT(out, ".");
    for (unsigned place = 100; place; place /= 10)
        put_number(out, now / place % 10);
}

void feedback_finish_response(struct proxy *proxy, struct builder *response, bool was_offered)
{
    char *at = strip(proxy, response, false), storage[FEEDBACK_ROOM - SIP_PADDING];
    struct builder values = BUILDER_OVER(storage);
    if (!at || !was_offered)
        return;
    adjust(&proxy->feedback, proxy->now);
    put_values(&values, proxy->feedback.reduction, proxy->now);
    if (response->capacity - response->length < values.length)
        return;
    memmove(at + values.length, at, (size_t)(response->data + response->length - at));
    memcpy(at, storage, values.length);
    response->length += values.length;
}
