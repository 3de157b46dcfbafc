#include "cdr/cdr.h"

#include <imsedge/base/cause.h>

enum { FORMAT = 1 };

/* For a name of our own. */
static void put_word(struct builder *out, const char *word)
{
    if (!*word) {
        PUT(out, "null");
        return;
    }
    PUT(out, "\"");
    put_string(out, word);
    PUT(out, "\"");
}

/* Bytes that are not printable ASCII become %XX, as in all our reports. `text` is padded. */
static void put_quoted(struct builder *out, struct text text)
{
    if (!text.length) {
        PUT(out, "null");
        return;
    }
    PUT(out, "\"");
    for (const char *at = text.data, *end = text_end(text);; at++) {
        const char *start = at;
        put_text(out, text_between(start, at = sip_span(at, end, &sip_uri_chars)));
        if (at == end)
            break;
        if (*at == '"' || *at == '\\')
            PUT(out, "\\");
        put_printable(out, (struct text){at, 1});
    }
    PUT(out, "\"");
}

static void put_time(struct builder *out, uint64_t time, struct date_cache *date)
{
    struct tm calendar;
    if (!time) {
        PUT(out, "null");
        return;
    }
    if ((time_t)(time / 1000) != date->second || !date->text[0]) {
        date->second = (time_t)(time / 1000);
        strftime(date->text, sizeof date->text, "\"%FT%T.", gmtime_r(&date->second, &calendar));
    }
    put_string(out, date->text);
    put_text(out, (struct text){(char[]){(char)('0' + time / 100 % 10),
                                         (char)('0' + time / 10 % 10), (char)('0' + time % 10)},
                                3});
    PUT(out, "Z\"");
}

static void put_figure(struct builder *out, const char *name, uint64_t number, bool is_known)
{
    put_string(out, name);
    if (is_known)
        put_number(out, number);
    else
        PUT(out, "null");
}

static void put_party(struct builder *out, const char *name, const struct media_quality *quality,
                      unsigned side)
{
    const struct party_quality *party = &quality->parties[side];
    put_string(out, name);
    put_figure(out, "{\"packets\":", party->packets, quality->gateway.port);
    put_figure(out, ",\"lost\":", party->lost, party->score);
    put_figure(out, ",\"jitter_ms\":", party->jitter, party->score);
    put_figure(out, ",\"round_trip_ms\":", party->round_trip, party->score);
    put_figure(out, ",\"mos\":", party->score / 10, party->score);
    if (party->score)
        put_figure(out, ".", party->score % 10, true);
    PUT(out, "}");
}

static void put_media(struct builder *out, const struct call_record *record)
{
    const struct media_quality *quality = &record->quality;
    if (!record->is_anchored) {
        PUT(out, ",\"media\":null");
        return;
    }
    PUT(out, ",\"media\":{\"gateway\":");
    put_word(out, quality->gateway.port ? endpoint_string(&quality->gateway).string : "");
    put_party(out, ",\"caller\":", quality, record->caller_side);
    put_party(out, ",\"callee\":", quality, other_side(record->caller_side));
    PUT(out, "}");
}

void put_cdr(struct builder *out, const struct cdr *cdr, struct date_cache *date)
{
    static const char *const texts[RECORD_TEXTS] = {
        ",\"call_id\":", ",\"peer_call_id\":", ",\"icid\":",
        ",\"calling\":", ",\"called\":",       ",\"sent_to\":"};
    static const char *const ends[] = {"",
                                       "caller",
                                       "callee",
                                       "operator",
                                       "longest_call",
                                       "session_timer",
                                       "dialog_timeout",
                                       "node_stopped",
                                       "no_ack",
                                       "media_stopped",
                                       "media_failed"};
    static const char *const proofs[] = {
        [CALLER_PROOF_UNKNOWN] = "null", [CALLER_CLAIMED] = "false", [CALLER_ASSERTED] = "true"};
    const struct call_record *record = &cdr->call;
    uint64_t since = cdr->resumed ? cdr->resumed : record->answered;
    PUT(out, CDR_LINE_START);
    put_number(out, FORMAT);
    PUT(out, ",\"direction\":");
    put_string(out, !cdr->from_peer[0] ? "\"out\"" : cdr->to_peer[0] ? "\"transit\"" : "\"in\"");
    PUT(out, ",\"from_peer\":");
    put_quoted(out, text_of(cdr->from_peer));
    PUT(out, ",\"to_peer\":");
    put_quoted(out, text_of(cdr->to_peer));
    for (enum record_text which = 0; which < RECORD_TEXTS; which++) {
        put_string(out, texts[which]);
        put_quoted(out, record_text(record, which));
    }
    PUT(out, ",\"calling_asserted\":");
    put_string(out, proofs[record->caller_proof]);
    put_string(out, record->is_emergency ? ",\"emergency\":true,\"started\":"
                                         : ",\"emergency\":false,\"started\":");
    put_time(out, record->started, date);
    PUT(out, ",\"answered\":");
    put_time(out, record->answered, date);
    PUT(out, ",\"resumed\":");
    put_time(out, cdr->resumed, date);
    PUT(out, ",\"ended\":");
    put_time(out, record->ended, date);
    PUT(out, ",\"duration_ms\":");
    put_number(out, since && record->ended > since ? record->ended - since : 0);
    PUT(out, ",\"status\":");
    put_number(out, record->status);
    PUT(out, ",\"cause\":");
    put_word(out, record->cause ? cause_describe(record->cause)->name : "");
    PUT(out, ",\"ended_by\":");
    put_word(out, ends[record->end]);
    put_media(out, record);
    PUT(out, "}\n");
}
