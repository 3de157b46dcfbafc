#include "worker/glimpse.h"

#include "esp/peek.h"
#include "net/ip.h"
#include "net/tcp/segment.h"
#include "net/udp.h"
#include "pcscf/precedence.h"
#include "proxy/overload/preclassifier.h"

/* Enough of a request for the first digits of its number, and to reach its To; in whole blocks of
 * any cipher. */
enum { SHORT_GLIMPSE = PEEK_STEP, LONG_GLIMPSE = 12 * PEEK_STEP };
enum {
    AROUND_GLIMPSE = ESP_HEADROOM + SIP_PADDING,
    SHORTEST_CALL = ESP_HEADROOM + LONG_GLIMPSE + CRYPTO_TAG_SIZE
};

/* TCP sends a dropped segment again, but nothing passes it meanwhile, and the phone's next request
 * may be an emergency. So a phone's calls are put off for less time than it takes to hang up and
 * dial again. They are then let in for long enough to meet the retransmissions of all of them. */
enum { LONGEST_DEFERRAL = 2500, DEFERRAL_CYCLE = 15000 };

static const uint8_t *bytes_of(const struct suspect *suspect)
{
    return (const uint8_t *)suspect->packet.data;
}

static bool is_long(const struct suspect *suspect)
{
    return suspect->packet.length >= SHORTEST_CALL;
}

static uint64_t bit_of(const struct suspect *suspect)
{
    return UINT64_C(1) << suspect->position;
}

void glimpse_add(const struct worker *worker, struct suspects *suspects, unsigned position,
                 struct text packet)
{
    if (packet.length < ESP_HEADER_SIZE)
        return;
    struct suspect *suspect = &suspects->list[suspects->count++];
    *suspect = (struct suspect){.position = position, .packet = packet};
    rte_prefetch0(sa_slot_at(&worker->flows, read_32(bytes_of(suspect))));
    if (is_long(suspect))
        prefetch_range(packet.data, ESP_HEADROOM + SHORT_GLIMPSE);
}

static bool is_in_call(const struct worker *worker, const struct flow *flow)
{
    for (uint32_t index = flow->first_dialog; index;) {
        const struct dialog *dialog = dialog_at(&worker->roles.pcscf.dialogs, index);
        if (dialog->session != SESSION_NONE && dialog->session != SESSION_ENDED)
            return true;
        index = dialog->older;
    }
    return false;
}

bool glimpse_shows_new_call(const struct worker *worker, const struct flow *flow, struct text start)
{
    return priority_is_surely_ordinary(&worker->proxy, flow, start) &&
           (!(flow->is_inherited || is_in_call(worker, flow)) ||
            preclassifier_shows_no_to_tag(start));
}

static uint32_t age_of(const struct worker *worker, const struct deferral *deferral)
{
    return (uint32_t)worker->proxy.now - deferral->since;
}

/* A swamped worker's device loses segments in any case, and others' emergencies among them. */
static bool may_defer(const struct worker *worker, struct deferral *deferral)
{
    if (age_of(worker, deferral) >= DEFERRAL_CYCLE)
        deferral->since = (uint32_t)worker->proxy.now;
    return age_of(worker, deferral) < LONGEST_DEFERRAL ||
           admission_is_swamped(&worker->proxy.admission);
}

/* An INVITE that must pass may be waiting behind the one that is put off. */
static void end_deferral(const struct worker *worker, struct deferral *deferral)
{
    if (age_of(worker, deferral) < LONGEST_DEFERRAL)
        deferral->since -= LONGEST_DEFERRAL;
}

/* Picks the long ones of a set of ours. Their flows are fetched while they are deciphered. */
static void identify(const struct worker *worker, struct suspects *all, struct suspects *picked)
{
    picked->count = 0;
    for (struct suspect *one = all->list; one < all->list + all->count; one++) {
        uint32_t spi = read_32(bytes_of(one));
        if (!(one->slot = sa_find(&worker->flows, spi)) || !is_long(one))
            continue;
        if (!one->slot->has_peek_key)
            sa_prefetch(&worker->flows, spi);
        rte_prefetch0(&worker->flows.arrays.flows[one->slot->flow.index]);
        picked->list[picked->count++] = *one;
    }
}

/* The first `size` bytes of each one's payload go to `room`, or NULL to its `plain`. */
static void decipher(struct worker *worker, struct suspects *suspects, unsigned size, uint8_t *room)
{
    struct crypto_job jobs[BURST];
    struct suspect *owners[BURST];
    struct peek peeks[BURST];
    unsigned count = 0, peek_count = 0;
    for (struct suspect *one = suspects->list; one < suspects->list + suspects->count;
         one++, room += AROUND_GLIMPSE + size) {
        if (one->slot->has_peek_key) {
            peeks[peek_count++] =
                (struct peek){one->slot->peek_key, bytes_of(one) + ESP_HEADER_SIZE, room};
            one->plain = room;
            continue;
        }
        const struct esp_set *set = &one->slot->set;
        const struct suite *suite = &suites[set->agreement.suite];
        uint32_t length = ESP_HEADER_SIZE + suite->iv_size + size;
        memmove(room, bytes_of(one), length + CRYPTO_TAG_SIZE);
        owners[count] = one;
        jobs[count++] = (struct crypto_job){
            .suite = suite, .keys = &set->keys, .packet = room, .length = length};
    }
    peek_cbc(peeks, peek_count, size);
    if (count)
        worker->engine.backend->run(worker->engine.state, CRYPTO_GLIMPSE, jobs, count);
    for (unsigned i = 0; i < count; i++)
        owners[i]->plain =
            jobs[i].failed ? NULL : jobs[i].packet + crypto_job_text_offset(&jobs[i]);
}

/* What a glimpse shows of an INVITE. */
struct sighting {
    struct text start; /* empty if it is anything else */
    bool is_tcp;
    bool has_rest; /* in further segments */
};

/* ESP names its protocol last, so both are tried. Where UDP has its payload, TCP has no text. */
static struct sighting sight(const struct suspect *suspect, unsigned size)
{
    const struct text method = TEXT("INVITE ");
    if (!suspect->plain)
        return (struct sighting){0};
    struct text plain = text_skip((struct text){(const char *)suspect->plain, size},
                                  suspect->slot->is_tunnel ? IPV4_HEADER_SIZE : 0U);
    if (text_starts_with(text_skip(plain, UDP_HEADER_SIZE), method))
        return (struct sighting){.start = text_skip(plain, UDP_HEADER_SIZE)};
    struct tcp_segment segment;
    if (suspect->slot->has_carried_tcp && tcp_segment_read(plain, &segment) &&
        text_starts_with(segment.payload, method))
        return (struct sighting){segment.payload, true, !(segment.flags & TCP_PSH)};
    return (struct sighting){0};
}

struct findings {
    uint64_t invites;
    uint64_t calls;     /* those of them that are to be dropped */
    uint64_t with_rest; /* and of those */
};

/* Judges those that their first `size` bytes are enough for, and keeps the other INVITEs. */
static void look(struct worker *worker, struct suspects *suspects, unsigned size, uint8_t *room,
                 struct findings *found)
{
    unsigned count = suspects->count;
    decipher(worker, suspects, size, room);
    suspects->count = 0;
    for (const struct suspect *one = suspects->list; one < suspects->list + count; one++) {
        struct sighting seen = sight(one, size);
        const struct flow *flow = flow_find(&worker->flows, one->slot->flow);
        if (!flow || !seen.start.length)
            continue;
        found->invites |= bit_of(one);
        if (!glimpse_shows_new_call(worker, flow, seen.start)) {
            suspects->list[suspects->count++] = *one;
        } else if (!seen.is_tcp ||
                   (!is_in_call(worker, flow) && may_defer(worker, &one->slot->deferral))) {
            found->calls |= bit_of(one);
            found->with_rest |= seen.has_rest ? bit_of(one) : 0;
        }
    }
}

/* What follows a dropped segment at once would only be held, and be answered with an ACK that asks
 * for the dropped one. A shorter packet than that one is the last. */
static uint64_t find_rests(const struct suspects *all, const struct findings *found)
{
    uint64_t rests = 0;
    for (const struct suspect *one = all->list; one < all->list + all->count; one++) {
        if (!one->slot || !one->slot->has_carried_tcp)
            continue;
        struct deferral *deferral = &one->slot->deferral;
        const uint8_t role = (uint8_t)spi_role(read_32(bytes_of(one)));
        const uint32_t number = read_32(bytes_of(one) + sizeof(uint32_t));
        if (found->with_rest & bit_of(one)) {
            *deferral = (struct deferral){.since = deferral->since,
                                          .rest = number + 1,
                                          .length = (uint16_t)one->packet.length,
                                          .role = role};
        } else if (deferral->rest && number == deferral->rest && role == deferral->role &&
                   !(found->invites & bit_of(one))) {
            rests |= bit_of(one);
            deferral->rest = one->packet.length >= deferral->length ? number + 1 : 0;
        }
    }
    return rests;
}

struct shedding glimpse_judge(struct worker *worker, struct suspects *suspects)
{
    struct suspects picked;
    struct findings found = {0};
    uint8_t room[BURST * (AROUND_GLIMPSE + LONG_GLIMPSE)];
    identify(worker, suspects, &picked);
    look(worker, &picked, SHORT_GLIMPSE, room, &found);
    look(worker, &picked, LONG_GLIMPSE, room, &found);
    for (const struct suspect *one = picked.list; one < picked.list + picked.count; one++)
        end_deferral(worker, &one->slot->deferral);
    return (struct shedding){found.calls, find_rests(suspects, &found)};
}
