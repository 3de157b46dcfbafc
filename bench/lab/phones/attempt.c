#include "lab/phones/attempt.h"

#include <stdlib.h>

#include "lab/core/core.h"
#include "lab/phones/phone.h"
#include "lab/phones/sweep.h"

enum { REQUEST_SIZE = 3072, DIALOG_REQUEST_SIZE = 2048 };
enum { SEEN_TRYING = 1, SEEN_RINGING = 2, SEEN_PROGRESS = 4 }; /* in `provisionals` */

static void take_response_at_core(struct lab *lab, const struct sip_message *response)
{
    attempts_receive(lab->attempts, NULL, response);
}

struct attempts *attempts_create(struct lab *lab)
{
    struct attempts *attempts = calloc(1, sizeof *attempts);
    if (!attempts)
        return NULL;
    attempts->lab = lab;
    lab->core->take_response = take_response_at_core;
    attempts->serial = (uint32_t)random_number(&lab->stack.random);
    timer_wheel_init(&attempts->wheel, lab->stack.now);
    if (pool_init(&attempts->pool, OPEN_ATTEMPT_LIMIT, sizeof(struct attempt)))
        return attempts;
    attempts_destroy(attempts);
    return NULL;
}

void attempts_destroy(struct attempts *attempts)
{
    if (!attempts)
        return;
    for (uint32_t index = 1; index <= attempts->pool.highest; index++)
        free(((struct attempt *)pool_at(&attempts->pool, index))->dialog);
    pool_destroy(&attempts->pool);
    free(attempts);
}

static void finish(struct attempts *attempts, struct attempt *attempt, struct ending ending)
{
    if (attempt->step == STEP_ENDING && ending.problem && ending.outcome != OUTCOME_WRONG) {
        ending.outcome = OUTCOME_UNENDED;
        if (!attempts->earliest_unended || attempt->answered < attempts->earliest_unended)
            attempts->earliest_unended = attempt->answered;
    }
    timer_stop(&attempt->timer);
    free(attempt->dialog);
    attempt->dialog = NULL;
    attempt->step = STEP_FREE;
    attempt->phone->attempts--;
    pool_give(&attempts->pool, (uint32_t)attempt->key);
    if (attempt->scenario == SCENARIO_SWEEP)
        sweep_note(attempts->lab->sweep, attempt->phone, ending);
    else
        lab_count_ending(attempts->lab, attempt->scenario, ending);
}

static void send_for(struct lab *lab, const struct attempt *attempt, struct outgoing *outgoing)
{
    const struct phone *phone = attempt->phone;
    if (attempt_is_inward(attempt))
        lab_send(lab, outgoing, ACTOR_CORE, &lab->core->self,
                 &lab->core->users[phone->number].pcscf, NULL);
    else
        phone_send(lab->phones, phone, outgoing, phone->set_in_use);
}

static void send_in_dialog(struct lab *lab, const struct attempt *attempt, enum sip_method method)
{
    struct outgoing outgoing =
        lab_start_message(lab, strlen(attempt->dialog) + DIALOG_REQUEST_SIZE);
    attempt_put_in_dialog(&outgoing.out, lab, attempt, method);
    send_for(lab, attempt, &outgoing);
}

static bool is_inviting(const struct attempt *attempt)
{
    return attempt->step == STEP_OPENING && attempt_is_call(attempt);
}

static void transmit(struct attempts *attempts, struct attempt *attempt)
{
    struct lab *lab = attempts->lab;
    if (attempt->step != STEP_OPENING) {
        send_in_dialog(lab, attempt, attempt_method(attempt));
    } else {
        struct outgoing outgoing = lab_start_message(lab, REQUEST_SIZE);
        attempt_put_opening(&outgoing.out, lab, attempt);
        send_for(lab, attempt, &outgoing);
    }
    lab->retransmissions += attempt->sendings++ > 0;
    bool is_reliable =
        !attempt_is_inward(attempt) && phone_uses_tcp(lab->phones, attempt->phone->set_in_use);
    timer_start(&attempts->wheel, &attempt->timer,
                is_reliable
                    ? attempt->backoff.deadline
                    : backoff_next(&attempt->backoff, lab->stack.now, !is_inviting(attempt)));
}

static void begin(struct attempts *attempts, struct attempt *attempt, enum attempt_step step)
{
    const struct lab *lab = attempts->lab;
    const struct lab_options *options = lab->options;
    attempt->step = (uint8_t)step;
    attempt->sendings = 0;
    attempt->cseq++;
    attempt->backoff =
        backoff_start(lab->stack.now, attempt_is_inward(attempt) ? options->core_t1 : options->t1);
    if (step == STEP_OPENING && options->patience && attempt->scenario != SCENARIO_EMERGENCY)
        attempt->backoff.deadline = lab->stack.now + options->patience;
    transmit(attempts, attempt);
}

bool attempt_start(struct attempts *attempts, enum scenario scenario, struct phone *phone,
                   const char *callee, uint64_t planned)
{
    uint32_t index = pool_take(&attempts->pool);
    if (!index)
        return false;
    struct attempt *attempt = pool_at(&attempts->pool, index);
    *attempt = (struct attempt){.phone = phone,
                                .callee = callee,
                                .planned = planned,
                                .key = (uint64_t)attempts->serial++ << 32 | index,
                                .scenario = (uint8_t)scenario};
    phone->attempts++;
    begin(attempts, attempt, STEP_OPENING);
    return true;
}

static const char *describe_silence(const struct attempt *attempt)
{
    if (attempt->step == STEP_ENDING)
        return "no answer to BYE";
    return attempt->provisionals ? "no final response" : "no answer";
}

unsigned attempts_expire(struct attempts *attempts)
{
    uint64_t now = attempts->lab->stack.now;
    unsigned due = 0;
    for (struct timer *timer; due < BURST && (timer = timer_wheel_expire(&attempts->wheel, now));
         due++) {
        struct attempt *attempt = CONTAINER_OF(timer, struct attempt, timer);
        if (attempt->step == STEP_HOLDING)
            begin(attempts, attempt, STEP_ENDING);
        else if (now < attempt->backoff.deadline && attempt->step != STEP_RINGING)
            transmit(attempts, attempt);
        else
            finish(attempts, attempt,
                   (struct ending){OUTCOME_UNANSWERED, describe_silence(attempt), NULL});
    }
    return due;
}

static void acknowledge_refusal(struct lab *lab, const struct attempt *attempt,
                                const struct sip_message *refusal)
{
    char storage[REQUEST_SIZE + SIP_PADDING];
    struct builder invite = {.data = storage, .capacity = REQUEST_SIZE};
    struct sip_message sent;
    attempt_put_opening(&invite, lab, attempt);
    memset(storage + invite.length, 0, SIP_PADDING);
    if (sip_parse(&lab->scanner, builder_text(&invite), &sent))
        return;
    struct outgoing ack = lab_start_message(lab, sent.head.headers_end + refusal->text.length);
    sip_put_hop_request(&ack.out, TEXT("ACK"), &sent, refusal);
    PUT(&ack.out, SIP_NO_BODY);
    send_for(lab, attempt, &ack);
}

static void hold(struct attempts *attempts, struct attempt *attempt)
{
    const struct lab *lab = attempts->lab;
    attempt->step = STEP_HOLDING;
    if (lab->options->hold)
        timer_start(&attempts->wheel, &attempt->timer, lab->stack.now + lab->options->hold);
    else
        begin(attempts, attempt, STEP_ENDING);
}

/* At the 200 to its INVITE. */
static const char *fault_in_provisionals(const struct lab *lab, const struct attempt *attempt)
{
    if (attempt->scenario == SCENARIO_VOLTE && !(attempt->provisionals & SEEN_PROGRESS))
        return "the call was answered without preconditions";
    bool may_miss = lab->options->rate || lab->options->loss > 0 || attempt->sendings > 1;
    bool has_both = (attempt->provisionals & SEEN_TRYING) && (attempt->provisionals & SEEN_RINGING);
    return has_both || may_miss ? NULL : "the 100 or the 180 did not come";
}

static void confirm(struct attempts *attempts, struct attempt *attempt,
                    const struct sip_message *ok)
{
    struct lab *lab = attempts->lab;
    const char *problem = attempt_learn_dialog(lab, attempt, ok);
    if (!problem)
        problem = fault_in_provisionals(lab, attempt);
    if (problem) {
        finish(attempts, attempt, (struct ending){OUTCOME_WRONG, problem, ok});
        return;
    }
    send_in_dialog(lab, attempt, METHOD_ACK);
    attempt->answered = lab->stack.now;
    /* This 200 may overtake the UPDATE's, which waits for the bearer and must come too. */
    if (attempt->step != STEP_UPDATING)
        hold(attempts, attempt);
}

static uint8_t bit_of_provisional(unsigned status)
{
    if (status == 100)
        return SEEN_TRYING;
    return status == 183 ? SEEN_PROGRESS : SEEN_RINGING;
}

static void take_provisional(struct attempts *attempts, struct attempt *attempt,
                             const struct sip_message *response)
{
    attempt->provisionals |= bit_of_provisional(response->status);
    if (!is_inviting(attempt))
        return;
    timer_start(&attempts->wheel, &attempt->timer, attempt->backoff.deadline);
    if (response->status != 183)
        return;
    const char *problem = attempt_learn_dialog(attempts->lab, attempt, response);
    if (problem)
        finish(attempts, attempt, (struct ending){OUTCOME_WRONG, problem, response});
    else
        begin(attempts, attempt, STEP_PRACKING);
}

static void take_success(struct attempts *attempts, struct attempt *attempt,
                         const struct sip_message *ok)
{
    if (ok->cseq == OPENING_CSEQ)
        lab_count_latency(attempts->lab, attempt->scenario, attempt->planned);
    if (ok->method == METHOD_INVITE) {
        confirm(attempts, attempt, ok);
    } else if (ok->method == METHOD_PRACK) {
        begin(attempts, attempt, STEP_UPDATING);
    } else if (ok->method == METHOD_UPDATE && attempt->answered) {
        hold(attempts, attempt);
    } else if (ok->method == METHOD_UPDATE) {
        attempt->step = STEP_RINGING;
        timer_start(&attempts->wheel, &attempt->timer, attempt->backoff.deadline);
    } else {
        finish(attempts, attempt, (struct ending){0});
    }
}

static const char *describe_refusal(const struct attempt *attempt,
                                    const struct sip_message *refusal)
{
    if (refusal->method == METHOD_BYE)
        return "a BYE was refused";
    return attempt_is_call(attempt) ? "a call was refused" : "a request was refused";
}

static void take_response(struct attempts *attempts, struct attempt *attempt,
                          const struct sip_message *response)
{
    const char *problem = attempt_check(attempts->lab, attempt, response);
    if (problem) {
        finish(attempts, attempt, (struct ending){OUTCOME_WRONG, problem, response});
    } else if (response->status < 200) {
        take_provisional(attempts, attempt, response);
    } else if (response->status < 300) {
        take_success(attempts, attempt, response);
    } else {
        if (response->method == METHOD_INVITE)
            acknowledge_refusal(attempts->lab, attempt, response);
        finish(attempts, attempt, ending_by_refusal(response, describe_refusal(attempt, response)));
    }
}

static struct attempt *attempt_named(const struct attempts *attempts, struct text call_id)
{
    uint64_t key;
    if (call_id.length < 2 * sizeof key ||
        !text_to_bytes((struct text){call_id.data, 2 * sizeof key}, (uint8_t *)&key, sizeof key))
        return NULL;
    struct attempt *attempt = pool_find(&attempts->pool, (uint32_t)key);
    return attempt && attempt->step != STEP_FREE && attempt->key == key ? attempt : NULL;
}

static bool is_awaited(const struct attempt *attempt, const struct sip_message *response)
{
    if (response->cseq == OPENING_CSEQ)
        return !attempt->answered;
    return response->cseq == attempt->cseq && attempt_method(attempt) != METHOD_OTHER;
}

void attempts_receive(struct attempts *attempts, const struct phone *phone,
                      const struct sip_message *response)
{
    struct attempt *attempt = attempt_named(attempts, response->call_id);
    if (!attempt)
        return;
    bool is_at_its_sender =
        phone ? !attempt_is_inward(attempt) && phone == attempt->phone : attempt_is_inward(attempt);
    if (!is_at_its_sender)
        lab_fault(attempts->lab, "a response came to the wrong party", response);
    else if (is_awaited(attempt, response))
        take_response(attempts, attempt, response);
    else if (attempt->dialog && response->method == METHOD_INVITE && response->status == 200)
        send_in_dialog(attempts->lab, attempt, METHOD_ACK);
}
