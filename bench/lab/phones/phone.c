#include "lab/phones/phone.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "lab/phones/attempt.h"

enum { FIRST_PORT = 20000, RETRY_AFTER = 30000 };

static uint32_t low_bits(const struct ip_address *address)
{
    return read_32(address->bytes + 12);
}

/* Phones fill the prefix, and then share its addresses from further ports. */
static void place(struct phones *phones, struct phone *phone, uint32_t number)
{
    const struct lab_options *options = phones->lab->options;
    *phone = (struct phone){.number = number,
                            .set_in_use = -1,
                            .offered_set = 1,
                            .plain.address = options->phone_prefix.address};
    write_32(phone->plain.address.bytes + 12,
             low_bits(&phone->plain.address) + 1 + number % phones->addresses);
    phone->plain.port = (uint16_t)(FIRST_PORT + number / phones->addresses * PORTS_PER_PHONE);
    struct endpoint server = phone->plain;
    if (!options->giba)
        server.port += PORT_OF_SERVER;
    phone->name = endpoint_string(&server);
}

static struct phone *phone_at(const struct phones *phones, const struct endpoint *plain)
{
    uint32_t host = low_bits(&plain->address) - low_bits(&phones->list[0].plain.address);
    uint64_t number =
        (uint64_t)(uint16_t)(plain->port - FIRST_PORT) / PORTS_PER_PHONE * phones->addresses + host;
    return host < phones->addresses && number < phones->count ? &phones->list[number] : NULL;
}

bool phones_is_stranger(const struct phones *phones, const struct endpoint *plain)
{
    const struct phone *phone = phone_at(phones, plain);
    return phone && phone->number >= phones->users;
}

static bool prepare(struct phones *phones, struct failure *failure)
{
    const struct lab_options *options = phones->lab->options;
    const struct ip_prefix *prefix = &options->phone_prefix;
    unsigned bits = (ip_family(&prefix->address) == FAMILY_IPV4 ? 32U : 128U) - prefix->length;
    phones->addresses = bits < 2 ? 1 : (1U << RTE_MIN(bits, 24U)) - 2;
    if (bits < 2 ||
        phones->count > (uint64_t)phones->addresses * ((UINT16_MAX - FIRST_PORT) / PORTS_PER_PHONE))
        return fail(failure, "--phone-prefix is too small for %u phones", phones->count);
    if (options->strangers >= phones->count)
        return fail(failure, "--strangers leaves no subscriber for the phones");
    phones->users = phones->count - options->strangers;
    if (options->key_file) {
        int file = open(options->key_file, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
        if (file < 0 || !(phones->key_file = fdopen(file, "w")))
            return fail(failure, "%s: %s", options->key_file, strerror(errno));
    }
    phones->list = region_reserve(phones->count * sizeof *phones->list);
    phones->sets = region_reserve(2 * sizeof *phones->sets * phones->count);
    phones->tables = region_reserve(2 * sizeof *phones->tables * phones->count);
    return (phones->list && phones->sets && phones->tables &&
            pool_init(&phones->activities, phones->count, sizeof(struct activity))) ||
           fail(failure, "no memory for the phones");
}

struct phones *phones_create(struct lab *lab, struct failure *failure)
{
    struct phones *phones = calloc(1, sizeof *phones);
    if (!phones) {
        fail(failure, "no memory for the phones");
        return NULL;
    }
    phones->lab = lab;
    phones->count = lab->subscribers.count;
    phones->run = (uint32_t)random_number(&lab->stack.random);
    phones->proxy_name = endpoint_string(&(struct endpoint){lab->options->pcscf, SIP_DEFAULT_PORT});
    timer_wheel_init(&phones->wheel, lab->stack.now);
    if (!prepare(phones, failure)) {
        phones_destroy(phones);
        return NULL;
    }
    for (uint32_t number = 0; number < phones->count; number++)
        place(phones, &phones->list[number], number);
    return phones;
}

void phones_destroy(struct phones *phones)
{
    if (!phones)
        return;
    for (uint32_t number = 0; phones->list && number < phones->count; number++) {
        free(phones->list[number].security_verify);
        free(phones->list[number].route);
        free(phones->list[number].authorization);
    }
    if (phones->key_file)
        fclose(phones->key_file);
    pool_destroy(&phones->activities);
    region_release(phones->tables, 2 * sizeof *phones->tables * phones->count);
    region_release(phones->sets, 2 * sizeof *phones->sets * phones->count);
    region_release(phones->list, phones->count * sizeof *phones->list);
    free(phones);
}

struct esp_set *phones_set_of(const struct phones *phones, uint32_t spi)
{
    struct esp_set *set = spi_index(spi) < 2 * phones->count ? &phones->sets[spi_index(spi)] : NULL;
    return set && spi && set->agreement.local.spi[spi_role(spi)] == spi ? set : NULL;
}

struct phone *phones_draw(struct phones *phones, uint32_t number)
{
    enum { USUAL_HEADER = 192 };
    struct phone *first = &phones->list[phones->drawn[0]], *next = &phones->list[phones->drawn[1]];
    phones->drawn[0] = phones->drawn[1];
    phones->drawn[1] = number;
    prefetch_range(&phones->list[number], sizeof(struct phone));
    prefetch_range(&phones->lab->subscribers.list[number], sizeof(struct subscriber));
    if (next->route && next->security_verify && next->set_in_use >= 0) {
        prefetch_range(next->route, USUAL_HEADER);
        prefetch_range(next->security_verify, USUAL_HEADER);
        prefetch_range(phone_set(phones, next, next->set_in_use), sizeof(struct esp_set));
    }
    return first;
}

struct phone *phones_owner_of(const struct phones *phones, const struct esp_set *set)
{
    return &phones->list[(size_t)(set - phones->sets) % phones->count];
}

static enum actor actor_of(const struct phone *phone)
{
    return phone->number ? ACTOR_CALLEE : ACTOR_CALLER;
}

void phone_send(struct phones *phones, const struct phone *phone, struct outgoing *outgoing,
                int set)
{
    struct endpoint pcscf = {phones->lab->options->pcscf, SIP_DEFAULT_PORT};
    outgoing->over_tcp = phone_uses_tcp(phones, set);
    lab_send(phones->lab, outgoing, actor_of(phone), &phone->plain, &pcscf,
             phone_set(phones, phone, set));
}

void phone_values(const struct phones *phones, const struct phone *phone,
                  struct phone_values *values)
{
    const struct subscriber *subscriber = &phones->lab->subscribers.list[phone->number];
    struct text name = text_of(phone->name.string);
    struct builder cseq = BUILDER_OVER(values->cseq), key = BUILDER_OVER(values->key);
    uint64_t unique = fingerprint_mix(phones->run, phone->number);
    template_values filled = {
        VALUE('d') = text_of(phones->lab->options->domain),
        VALUE('h') = text_between(name.data, strrchr(name.data, ':')),
        VALUE('i') = text_of(subscriber->imsi),
        VALUE('m') = text_of(subscriber->msisdn),
        VALUE('n') = name,
        VALUE('r') = text_of(phone->route ? phone->route : ""),
        VALUE('v') = phone_uses_tcp(phones, phone->set_in_use) ? TEXT("TCP") : TEXT("UDP"),
        VALUE('s') = text_of(phone->security_verify ? phone->security_verify : ""),
    };
    memcpy(values->values, filled, sizeof filled);
    put_number(&cseq, phone->cseq);
    put_hex(&key, &unique, sizeof unique);
    values->values['k' - 'a'] = builder_text(&key);
    values->values['q' - 'a'] = builder_text(&cseq);
}

static void transmit(struct phones *phones, struct phone *phone)
{
    struct activity *activity = phone_activity(phones, phone);
    if (!activity->sendings || !phone_uses_tcp(phones, activity->set)) {
        struct outgoing outgoing = lab_start_message(phones->lab, activity->length);
        put_text(&outgoing.out, (struct text){activity->request, activity->length});
        phone_send(phones, phone, &outgoing, activity->set);
        phones->lab->retransmissions += activity->sendings++ > 0;
    }
    timer_start(&phones->wheel, &phone->timer,
                backoff_next(&activity->backoff, phones->lab->stack.now, true));
}

void phone_request(struct phones *phones, struct phone *phone, const struct builder *request,
                   int set)
{
    const struct lab *lab = phones->lab;
    struct activity *activity = phone_activity(phones, phone);
    activity->length = request->length;
    activity->set = set;
    activity->sendings = 0;
    activity->backoff = backoff_start(lab->stack.now, lab->options->t1);
    if (lab->options->patience)
        activity->backoff.deadline = lab->stack.now + lab->options->patience;
    if (request->overflowed)
        phone_finish(phones, phone, (struct ending){OUTCOME_WRONG, "a request is too long", NULL});
    else
        transmit(phones, phone);
}

void phone_finish(struct phones *phones, struct phone *phone, struct ending ending)
{
    struct lab *lab = phones->lab;
    const struct activity *activity = phone_activity(phones, phone);
    if (!ending.problem)
        lab_count_latency(lab, activity->scenario, activity->planned);
    lab_count_ending(lab, activity->scenario, ending);
    if (ending.outcome == OUTCOME_DEFERRED) {
        phone->has_left = false;
        phone->refresh_at = RTE_MAX(phone->refresh_at, lab->stack.now + RETRY_AFTER);
    } else if (ending.problem) {
        phones->lapses += phone_is_present(phone);
        phone->is_registered = false;
    }
    pool_give(&phones->activities, phone->activity);
    phone->activity = 0;
    phone->task = TASK_NONE;
    timer_stop(&phone->timer);
    if (phone->is_registered)
        timer_start(&phones->wheel, &phone->timer, phone->refresh_at);
}

unsigned phones_expire(struct phones *phones)
{
    struct lab *lab = phones->lab;
    unsigned due = 0;
    for (struct timer *timer;
         due < BURST && (timer = timer_wheel_expire(&phones->wheel, lab->stack.now)); due++) {
        struct phone *phone = CONTAINER_OF(timer, struct phone, timer);
        if (phone->task == TASK_NONE) {
            lab->tallies[SCENARIO_REFRESH].offered++;
            phone_register(phones, phone, PHONE_EXPIRY, lab->nanoseconds);
        } else if (lab->stack.now < phone_activity(phones, phone)->backoff.deadline) {
            transmit(phones, phone);
        } else {
            phone_finish(phones, phone,
                         (struct ending){OUTCOME_UNANSWERED, "no answer to REGISTER", NULL});
        }
    }
    return due;
}

void phones_receive(struct phones *phones, struct phone *protected_for,
                    const struct endpoint *destination, const struct sip_message *message)
{
    struct lab *lab = phones->lab;
    struct phone *phone = protected_for ? protected_for : phone_at(phones, destination);
    if (!phone) {
        lab_fault(lab, "a message came for no phone", message);
        return;
    }
    if (lab->draws_ladder)
        ladder_arrow(ACTOR_PCSCF, actor_of(phone), message->text, protected_for != NULL);
    if (!protected_for && !lab->options->giba &&
        (message->method != METHOD_REGISTER || message->status == 200))
        lab_fault(lab, "a message came outside ESP", message);
    else if (sip_has(message, HEADER_P_CHARGING_VECTOR))
        lab_fault(lab, "a charging vector reached a phone", message);

    if (message->is_request)
        phone_answer(phones, phone, message);
    else if (message->method != METHOD_REGISTER)
        attempts_receive(lab->attempts, phone, message);
    else if (phone->task == TASK_REGISTER && message->cseq == phone->cseq)
        phone_register_response(phones, phone, message);
}
