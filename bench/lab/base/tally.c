#include "lab/base/tally.h"

#include <imsedge/base/builder.h>

#define AS_NAME(symbol, name) name,
const char *const scenario_names[SCENARIO_COUNT] = {SCENARIO_LIST(AS_NAME)};
const char *const outcome_names[OUTCOME_COUNT] = {OUTCOME_LIST(AS_NAME)};

struct text header_named(const struct sip_message *message, struct text name)
{
    for (unsigned number = 1; number <= message->head.header_count; number++) {
        const struct sip_header *header = sip_header_numbered(message, number);
        if (text_equal_nocase(sip_header_name(message, header), name))
            return sip_header_value(message, header);
    }
    return TEXT("");
}

struct ending ending_by_refusal(const struct sip_message *response, const char *problem)
{
    uint32_t seconds;
    bool is_deferred = response->status == 503 &&
                       sip_seconds(header_named(response, TEXT("Retry-After")), &seconds);
    return (struct ending){is_deferred ? OUTCOME_DEFERRED : OUTCOME_REJECTED, problem, response};
}

void remark_write(char remark[REMARK_SIZE], const char *problem, const struct sip_message *message)
{
    struct builder out = {.data = remark, .capacity = REMARK_SIZE - 1};
    put_string(&out, problem);
    if (message) {
        struct text text = message->text;
        PUT(&out, ": ");
        put_printable(&out, text_split(&text, '\r'));
    }
    remark[out.length] = '\0';
}

void latency_add(struct latency *latency, uint64_t nanoseconds)
{
    uint64_t value = nanoseconds / 1000, shift = 0;
    for (; value >= UINT64_C(2) * LATENCY_STEPS; value >>= 1)
        shift++;
    uint64_t bucket = shift * LATENCY_STEPS + value;
    latency->buckets[bucket < LATENCY_BUCKETS ? bucket : LATENCY_BUCKETS - 1]++;
    latency->count++;
}

uint64_t latency_percentile(const struct latency *latency, uint64_t thousandths)
{
    if (!latency->count)
        return 0;
    uint64_t rank = (latency->count * thousandths + 999) / 1000, bucket = 0;
    for (uint64_t seen = latency->buckets[0]; seen < rank;)
        seen += latency->buckets[++bucket];
    uint64_t shift = bucket < LATENCY_STEPS ? 0 : bucket / LATENCY_STEPS - 1;
    return (bucket - shift * LATENCY_STEPS + 1) << shift;
}

json_t *latency_describe(const struct latency *latency)
{
    static const struct {
        const char *name;
        uint64_t thousandths;
    } ranks[] = {{"p50", 500}, {"p99", 990}, {"p999", 999}, {"max", 1000}};
    if (!latency->count)
        return json_null();
    json_t *result = json_object();
    for (size_t i = 0; i < LENGTH_OF(ranks); i++)
        json_object_set_new(
            result, ranks[i].name,
            json_integer((json_int_t)latency_percentile(latency, ranks[i].thousandths)));
    return result;
}

void tally_merge(struct tally *sum, const struct tally *tally)
{
    sum->offered += tally->offered;
    for (size_t i = 0; i < OUTCOME_COUNT; i++)
        sum->outcomes[i] += tally->outcomes[i];
    sum->latency.count += tally->latency.count;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        sum->latency.buckets[i] += tally->latency.buckets[i];
    if (!sum->first_failure[0])
        memcpy(sum->first_failure, tally->first_failure, REMARK_SIZE);
}

void tally_add(struct tally *tally, struct ending ending)
{
    tally->outcomes[ending.outcome]++;
    if (ending.outcome > OUTCOME_DEFERRED && !tally->first_failure[0])
        remark_write(tally->first_failure, ending.problem, ending.message);
}

uint64_t tally_failures(const struct tally *tally)
{
    uint64_t failures = 0;
    for (enum outcome outcome = OUTCOME_REJECTED; outcome < OUTCOME_COUNT; outcome++)
        failures += tally->outcomes[outcome];
    return failures;
}

json_t *tally_describe(const struct tally *tally)
{
    json_t *result = json_pack("{sI}", "offered", (json_int_t)tally->offered);
    for (size_t i = 0; i < OUTCOME_COUNT; i++)
        json_object_set_new(result, outcome_names[i], json_integer((json_int_t)tally->outcomes[i]));
    json_object_set_new(result, "latency_us", latency_describe(&tally->latency));
    json_object_set_new(result, "first_failure",
                        tally->first_failure[0] ? json_string(tally->first_failure) : json_null());
    return result;
}
