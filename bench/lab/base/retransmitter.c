#include "lab/base/retransmitter.h"

#include <stdlib.h>

struct repeat {
    struct timer timer;
    uint32_t index;
    uint64_t key;
    bool is_unsent;
    struct backoff backoff;
    const struct phone *phone;
    struct endpoint to;
    size_t length;
    char *text; /* NULL while it is free */
};

struct retransmitter {
    struct lab *lab;
    resend_function *resend;
    struct pool pool;
    struct index_table index;
    struct timer_wheel wheel;
};

struct retransmitter *retransmitter_create(struct lab *lab, resend_function *resend)
{
    struct retransmitter *retransmitter = calloc(1, sizeof *retransmitter);
    if (!retransmitter)
        return NULL;
    retransmitter->lab = lab;
    retransmitter->resend = resend;
    timer_wheel_init(&retransmitter->wheel, lab->stack.now);
    if (pool_init(&retransmitter->pool, REPEAT_LIMIT, sizeof(struct repeat)) &&
        index_table_init_small(&retransmitter->index, REPEAT_LIMIT))
        return retransmitter;
    retransmitter_destroy(retransmitter);
    return NULL;
}

void retransmitter_destroy(struct retransmitter *retransmitter)
{
    if (!retransmitter)
        return;
    for (uint32_t index = 1; index <= retransmitter->pool.highest; index++)
        free(((struct repeat *)pool_at(&retransmitter->pool, index))->text);
    index_table_destroy(&retransmitter->index);
    pool_destroy(&retransmitter->pool);
    free(retransmitter);
}

static struct repeat *find(const struct retransmitter *retransmitter, uint64_t key)
{
    struct index_search search = index_table_search(&retransmitter->index, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct repeat *repeat = pool_at(&retransmitter->pool, index);
        if (repeat->key == key)
            return repeat;
    }
    return NULL;
}

static void forget(struct retransmitter *retransmitter, struct repeat *repeat)
{
    timer_stop(&repeat->timer);
    free(repeat->text);
    repeat->text = NULL;
    index_table_remove(&retransmitter->index, repeat->key, repeat->index);
    pool_give(&retransmitter->pool, repeat->index);
}

void retransmitter_keep(struct retransmitter *retransmitter, struct text name,
                        const struct outgoing *outgoing, const struct phone *phone,
                        const struct endpoint *to)
{
    if (!retransmitter || !outgoing->out.length || outgoing->out.overflowed)
        return;
    const struct lab *lab = retransmitter->lab;
    uint64_t key = fingerprint_text(&lab->stack.key, 0, name);
    uint32_t index = find(retransmitter, key) ? 0 : pool_take(&retransmitter->pool);
    if (!index)
        return;
    struct repeat *repeat = pool_at(&retransmitter->pool, index);
    *repeat = (struct repeat){
        .index = index,
        .key = key,
        .backoff = backoff_start(lab->stack.now, phone ? lab->options->t1 : lab->options->core_t1),
        .phone = phone,
        .to = *to,
        .length = outgoing->out.length,
        .text = malloc(outgoing->out.length + SIP_PADDING)};
    index_table_insert(&retransmitter->index, key, index);
    if (!repeat->text) {
        forget(retransmitter, repeat);
        return;
    }
    memcpy(repeat->text, outgoing->out.data, repeat->length);
    memset(repeat->text + repeat->length, 0, SIP_PADDING);
    timer_start(&retransmitter->wheel, &repeat->timer,
                backoff_next(&repeat->backoff, lab->stack.now, true));
}

static struct repeat *named(const struct retransmitter *retransmitter, struct text name)
{
    return retransmitter
               ? find(retransmitter, fingerprint_text(&retransmitter->lab->stack.key, 0, name))
               : NULL;
}

void retransmitter_settle(struct retransmitter *retransmitter, struct text name)
{
    struct repeat *repeat = named(retransmitter, name);
    if (repeat)
        forget(retransmitter, repeat);
}

bool retransmitter_ring(struct retransmitter *retransmitter, struct text name)
{
    uint32_t ring = retransmitter ? retransmitter->lab->options->ringing : 0;
    struct repeat *repeat = ring ? named(retransmitter, name) : NULL;
    if (!repeat)
        return false;
    repeat->is_unsent = true;
    repeat->backoff.deadline += ring;
    timer_start(&retransmitter->wheel, &repeat->timer, retransmitter->lab->stack.now + ring);
    return true;
}

void retransmitter_pause(struct retransmitter *retransmitter, struct text name)
{
    struct repeat *repeat = named(retransmitter, name);
    if (repeat)
        timer_start(&retransmitter->wheel, &repeat->timer, repeat->backoff.deadline);
}

struct text retransmitter_kept(const struct retransmitter *retransmitter, struct text name)
{
    const struct repeat *repeat = named(retransmitter, name);
    return repeat ? (struct text){repeat->text, repeat->length} : TEXT("");
}

static void send_again(struct retransmitter *retransmitter, struct repeat *repeat)
{
    struct lab *lab = retransmitter->lab;
    struct outgoing outgoing = lab_start_message(lab, repeat->length);
    put_text(&outgoing.out, (struct text){repeat->text, repeat->length});
    retransmitter->resend(lab, &outgoing, repeat->phone, &repeat->to);
    lab->retransmissions += !repeat->is_unsent;
    repeat->is_unsent = false;
    timer_start(&retransmitter->wheel, &repeat->timer,
                backoff_next(&repeat->backoff, lab->stack.now, true));
}

unsigned retransmitter_expire(struct retransmitter *retransmitter)
{
    unsigned due = 0;
    for (struct timer *timer;
         retransmitter && due < BURST &&
         (timer = timer_wheel_expire(&retransmitter->wheel, retransmitter->lab->stack.now));
         due++) {
        struct repeat *repeat = CONTAINER_OF(timer, struct repeat, timer);
        if (retransmitter->lab->stack.now < repeat->backoff.deadline)
            send_again(retransmitter, repeat);
        else
            forget(retransmitter, repeat);
    }
    return due;
}
