#include <imsedge/messages/counters.h>

void count_incident(struct counters *counters, const struct circumstances *about,
                    const struct text *texts)
{
    counter_add(&counters->causes[about->cause], 1);
    counters->latest_peer[about->cause] = about->peer;
    journal_note(counters->journal, about, texts);
}

void count_cause(struct counters *counters, enum cause cause, const struct ip_address *peer)
{
    count_incident(
        counters,
        &(struct circumstances){(uint16_t)cause, .peer = peer ? *peer : (struct ip_address){{0}}},
        NULL);
}
