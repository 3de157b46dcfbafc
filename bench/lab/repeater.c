#include "repeater.h"

#include <stdlib.h>

#include "core.h"
#include "phone.h"

struct repeat {
    struct timer timer;
    uint32_t index;
    uint64_t key;
    struct backoff backoff;
    const struct phone *phone;
    struct endpoint to;
    size_t length;
    char *text; /* NULL while it is free */
};

struct repeater {
    struct lab *lab;
    struct pool pool;
    struct index_table index;
    struct timer_wheel wheel;
};

struct repeater *repeater_create(struct lab *lab)
{
    struct repeater *repeater = calloc(1, sizeof *repeater);
    if (!repeater)
        return NULL;
    repeater->lab = lab;
    timer_wheel_init(&repeater->wheel, lab->stack.now);
    if (pool_init(&repeater->pool, REPEAT_LIMIT, sizeof(struct repeat)) &&
        index_table_init(&repeater->index, REPEAT_LIMIT))
        return repeater;
    repeater_destroy(repeater);
    return NULL;
}

void repeater_destroy(struct repeater *repeater)
{
    if (!repeater)
        return;
    for (uint32_t index = 1; index <= repeater->pool.highest; index++)
        free(((struct repeat *)pool_at(&repeater->pool, index))->text);
    index_table_destroy(&repeater->index);
    pool_destroy(&repeater->pool);
    free(repeater);
}

static struct repeat *find(const struct repeater *repeater, uint64_t key)
{
    struct index_search search = index_table_search(&repeater->index, key);
    for (uint32_t index; (index = index_search_next(&search));) {
        struct repeat *repeat = pool_at(&repeater->pool, index);
        if (repeat->key == key)
            return repeat;
    }
    return NULL;
}

static void forget(struct repeater *repeater, struct repeat *repeat)
{
    timer_stop(&repeat->timer);
    free(repeat->text);
    repeat->text = NULL;
    index_table_remove(&repeater->index, repeat->key, repeat->index);
    pool_give(&repeater->pool, repeat->index);
}

void repeater_keep(struct repeater *repeater, struct text name, const struct draft *draft,
                   const struct phone *phone, const struct endpoint *to)
{
    if (!repeater || !draft->out.length || draft->out.overflowed)
        return;
    const struct lab *lab = repeater->lab;
    uint64_t key = fingerprint_text(&lab->stack.key, 0, name);
    uint32_t index = find(repeater, key) ? 0 : pool_take(&repeater->pool);
    if (!index)
        return;
    struct repeat *repeat = pool_at(&repeater->pool, index);
    *repeat = (struct repeat){
        .index = index,
        .key = key,
        .backoff = backoff_start(lab->stack.now, phone ? lab->options->t1 : lab->options->core_t1),
        .phone = phone,
        .to = phone ? phone->plain : *to,
        .length = draft->out.length,
        .text = malloc(draft->out.length + SIP_PADDING)};
    index_table_insert(&repeater->index, key, index);
    if (!repeat->text) {
        forget(repeater, repeat);
        return;
    }
    memcpy(repeat->text, draft->out.data, repeat->length);
    memset(repeat->text + repeat->length, 0, SIP_PADDING);
    timer_start(&repeater->wheel, &repeat->timer,
                backoff_next(&repeat->backoff, lab->stack.now, true));
}

static struct repeat *named(const struct repeater *repeater, struct text name)
{
    return repeater ? find(repeater, fingerprint_text(&repeater->lab->stack.key, 0, name)) : NULL;
}

void repeater_settle(struct repeater *repeater, struct text name)
{
    struct repeat *repeat = named(repeater, name);
    if (repeat)
        forget(repeater, repeat);
}

void repeater_pause(struct repeater *repeater, struct text name)
{
    struct repeat *repeat = named(repeater, name);
    if (repeat)
        timer_start(&repeater->wheel, &repeat->timer, repeat->backoff.deadline);
}

struct text repeater_kept(const struct repeater *repeater, struct text name)
{
    const struct repeat *repeat = named(repeater, name);
    return repeat ? (struct text){repeat->text, repeat->length} : TEXT("");
}

static void send_again(struct repeater *repeater, struct repeat *repeat)
{
    struct lab *lab = repeater->lab;
    struct draft draft = lab_draft(lab, repeat->length);
    put_text(&draft.out, (struct text){repeat->text, repeat->length});
    if (repeat->phone)
        phone_send(lab->phones, repeat->phone, &draft, repeat->phone->set_in_use);
    else
        lab_send(lab, &draft, ACTOR_CORE, &lab->core->self, &repeat->to, NULL);
    lab->retransmissions++;
    timer_start(&repeater->wheel, &repeat->timer,
                backoff_next(&repeat->backoff, lab->stack.now, true));
}

unsigned repeater_expire(struct repeater *repeater)
{
    unsigned due = 0;
    for (struct timer *timer;
         repeater && due < BURST &&
         (timer = timer_wheel_expire(&repeater->wheel, repeater->lab->stack.now));
         due++) {
        struct repeat *repeat = CONTAINER_OF(timer, struct repeat, timer);
        if (repeater->lab->stack.now < repeat->backoff.deadline)
            send_again(repeater, repeat);
        else
            forget(repeater, repeat);
    }
    return due;
}
