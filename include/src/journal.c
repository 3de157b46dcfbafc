#include <imsedge/messages/journal.h>

#include <imsedge/base/fingerprint.h>
#include <imsedge/messages/table_dump.h>

enum { WAYS = 4 };

static uint64_t key_of(const struct circumstances *about, const struct text *texts)
{
    uint64_t key = (uint64_t)about->cause << 32 | (uint64_t)about->status << 8 | about->method;
    key = XXH3_64bits_withSeed(&about->peer, sizeof about->peer, key);
    key = XXH3_64bits_withSeed(&about->phone, sizeof about->phone, key);
    for (enum incident_text which = 0; texts && which < INCIDENT_CALL_ID; which++)
        key = XXH3_64bits_withSeed(texts[which].data, texts[which].length, key);
    return key;
}

/* Its own, or the oldest of a few. */
static struct incident *slot_for(struct journal *journal, uint64_t key)
{
    struct incident *first = &journal->slots[key % (JOURNAL_SLOTS / WAYS) * WAYS], *oldest = first;
    for (struct incident *slot = first; slot < first + WAYS; slot++) {
        if (slot->key == key)
            return slot;
        if (slot->latest < oldest->latest)
            oldest = slot;
    }
    oldest->key = key;
    oldest->times = 0;
    return oldest;
}

void journal_note(struct journal *journal, const struct circumstances *about,
                  const struct text *texts)
{
    if (!journal || cause_is_noise(about->cause) || (!texts && !ip_is_set(&about->peer)))
        return;
    struct incident *incident = slot_for(journal, key_of(about, texts));
    incident->latest = *journal->now;
    incident->times += incident->times < UINT32_MAX;
    incident->about = *about;
    for (enum incident_text which = 0; which < INCIDENT_TEXTS; which++) {
        size_t length = texts ? texts[which].length : 0;
        incident->lengths[which] =
            (uint8_t)(length < INCIDENT_TEXT_SIZE ? length : INCIDENT_TEXT_SIZE);
        if (length)
            memcpy(incident->texts[which], texts[which].data, incident->lengths[which]);
    }
    struct tracer *tracer = journal->tracer;
    if (tracer && about->cause &&
        (tracer->in_hand == IN_HAND_TRACED || incident_concerns(incident, &tracer->selector) ||
         (!texts && tracer_has_learned(tracer, &about->peer, sizeof about->peer))))
        tracer_write(tracer,
                     &(struct trace_record){.kind = TRACED_CAUSE, .remote.address = about->peer},
                     text_of(cause_describe(about->cause)->name));
}

bool incident_concerns(const struct incident *incident, const struct selector *selector)
{
    const struct circumstances *about = &incident->about;
    bool has_names = false;
    for (enum incident_text which = 0; which < INCIDENT_CALL_ID; which++) {
        if (selector_has_name(selector, incident_text(incident, which)))
            return true;
        has_names |= incident->lengths[which] > 0;
    }
    return selector_has_call_id(selector, incident_text(incident, INCIDENT_CALL_ID)) ||
           selector_is_peer(selector, about->realm) ||
           selector_is_address(selector, &about->peer) ||
           selector_is_address(selector, &about->phone) ||
           (!has_names && selector_has_address(selector, &about->peer));
}

void journal_dump(const struct journal *journal, struct table_dump *dump)
{
    for (uint32_t index; (index = dump_next(dump, JOURNAL_SLOTS));) {
        const struct incident *incident = &journal->slots[index - 1];
        if (incident->times && incident_concerns(incident, &dump->selector))
            dump->incidents[dump->count++] = *incident;
    }
}
