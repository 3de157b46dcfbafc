/* This is most of the CDR writer's work. So room is checked once for a line, and each function here
 * writes at `to` and returns where it has ended. */
#include "cdr/cdr.h"

#include <assert.h>
#include <time.h>

#define WRITE(to, literal) ((char *)mempcpy(to, literal, sizeof(literal) - 1))

enum { DATE_LENGTH = sizeof "\"1970-01-01T00:00:00." - 1, BLOCK = 32 };

/* For a name of our own. */
static char *write_word(char *to, const char *word)
{
    if (!*word)
        return WRITE(to, "null");
    to = stpcpy(WRITE(to, "\""), word);
    return WRITE(to, "\"");
}

/* Bytes that are not printable ASCII become %XX, as in all our reports. */
static char *write_escaped(char *to, struct text text)
{
    struct builder out = {.data = to, .capacity = 3 * text.length};
    for (size_t i = 0; i < text.length; i++) {
        if (text.data[i] == '"' || text.data[i] == '\\')
            PUT(&out, "\\");
        put_printable(&out, (struct text){text.data + i, 1});
    }
    return to + out.length;
}

/* `text` is padded, and it may write as far beyond its end. */
static char *write_quoted(char *to, struct text text)
{
    if (!text.length)
        return WRITE(to, "null");
    const char *odd = sip_span(text.data, text_end(text), &sip_uri_chars);
    size_t plain = (size_t)(odd - text.data);
    to = WRITE(to, "\"");
    for (size_t at = 0; at < plain; at += BLOCK)
        memcpy(to + at, text.data + at, BLOCK);
    to += plain;
    if (odd != text_end(text))
        to = write_escaped(to, text_between(odd, text_end(text)));
    return WRITE(to, "\"");
}

static void work_out_date(struct date_cache *date, uint64_t time)
{
    struct tm calendar;
    date->second = time - time % 1000;
    strftime(date->text, sizeof date->text, "\"%FT%T.",
             gmtime_r(&(time_t){(time_t)(time / 1000)}, &calendar));
}

static inline char *write_time(char *to, uint64_t time, struct date_cache *date)
{
    if (!time)
        return WRITE(to, "null");
    if (time - date->second >= 1000 || !date->text[0])
        work_out_date(date, time);
    unsigned milliseconds = (unsigned)(time - date->second);
    memcpy(to, date->text, DATE_LENGTH);
    to += DATE_LENGTH;
    *to++ = (char)('0' + milliseconds / 100);
    *to++ = (char)('0' + milliseconds / 10 % 10);
    *to++ = (char)('0' + milliseconds % 10);
    return WRITE(to, "Z\"");
}

static char *write_number(char *to, uint64_t number)
{
    struct builder out = {.data = to, .capacity = 20};
    put_number(&out, number);
    return to + out.length;
}

static char *write_figure(char *to, const char *name, uint64_t number, bool is_known)
{
    to = stpcpy(to, name);
    return is_known ? write_number(to, number) : WRITE(to, "null");
}

static char *write_party(char *to, const struct media_quality *quality, unsigned side)
{
    const struct party_quality *party = &quality->parties[side];
    to = write_figure(to, "{\"packets\":", party->packets, quality->gateway.port);
    to = write_figure(to, ",\"lost\":", party->lost, party->score);
    to = write_figure(to, ",\"jitter_ms\":", party->jitter, party->score);
    to = write_figure(to, ",\"round_trip_ms\":", party->round_trip, party->score);
    to = write_figure(to, ",\"mos\":", party->score / 10, party->score);
    if (party->score)
        to = write_figure(to, ".", party->score % 10, true);
    return WRITE(to, "}");
}

static char *write_media(char *to, const struct call_record *record)
{
    const struct media_quality *quality = &record->quality;
    if (!record->is_anchored)
        return WRITE(to, "null");
    to = WRITE(to, "{\"gateway\":");
    to = write_word(to, quality->gateway.port ? endpoint_string(&quality->gateway).string : "");
    to = write_party(WRITE(to, ",\"caller\":"), quality, record->caller_side);
    to = write_party(WRITE(to, ",\"callee\":"), quality, other_side(record->caller_side));
    return WRITE(to, "}");
}

static char *write_direction(char *to, const struct cdr *cdr)
{
    if (!cdr->from_peer[0])
        return WRITE(to, "\"out\"");
    return cdr->to_peer[0] ? WRITE(to, "\"transit\"") : WRITE(to, "\"in\"");
}

static char *write_proof(char *to, enum caller_proof proof)
{
    if (proof == CALLER_PROOF_UNKNOWN)
        return WRITE(to, "null");
    return proof == CALLER_ASSERTED ? WRITE(to, "true") : WRITE(to, "false");
}

void put_cdr(struct builder *out, const struct cdr *cdr, struct date_cache *date)
{
    static const char *const ends[] = {[END_UNANSWERED] = "",
                                       [END_CALLER] = "caller",
                                       [END_CALLEE] = "callee",
                                       [END_OPERATOR] = "operator",
                                       [END_LONGEST_CALL] = "longest_call",
                                       [END_SESSION_TIMER] = "session_timer",
                                       [END_DIALOG_TIMEOUT] = "dialog_timeout",
                                       [END_NODE_STOPPED] = "node_stopped",
                                       [END_NO_ACK] = "no_ack",
                                       [END_MEDIA_STOPPED] = "media_stopped",
                                       [END_MEDIA_FAILED] = "media_failed"};
    const struct call_record *call = &cdr->call;
    uint64_t since = cdr->resumed ? cdr->resumed : call->answered;
    uint64_t duration = since && call->ended > since ? call->ended - since : 0;
    assert(out->capacity - out->length >= CDR_LINE_SIZE);

    char *to = out->data + out->length;
    to = write_direction(WRITE(to, "{\"format\":1,\"direction\":"), cdr);
    to = write_quoted(WRITE(to, ",\"from_peer\":"), text_of(cdr->from_peer));
    to = write_quoted(WRITE(to, ",\"to_peer\":"), text_of(cdr->to_peer));
    to = write_quoted(WRITE(to, ",\"call_id\":"), record_text(call, RECORD_CALL_ID));
    to = write_quoted(WRITE(to, ",\"peer_call_id\":"), record_text(call, RECORD_PEER_CALL_ID));
    to = write_quoted(WRITE(to, ",\"icid\":"), record_text(call, RECORD_ICID));
    to = write_quoted(WRITE(to, ",\"calling\":"), record_text(call, RECORD_CALLING));
    to = write_quoted(WRITE(to, ",\"called\":"), record_text(call, RECORD_CALLED));
    to = write_quoted(WRITE(to, ",\"sent_to\":"), record_text(call, RECORD_SENT_TO));
    to = write_proof(WRITE(to, ",\"calling_asserted\":"), call->caller_proof);
    to = call->is_emergency ? WRITE(to, ",\"emergency\":true") : WRITE(to, ",\"emergency\":false");
    to = write_time(WRITE(to, ",\"started\":"), call->started, date);
    to = write_time(WRITE(to, ",\"answered\":"), call->answered, date);
    to = write_time(WRITE(to, ",\"resumed\":"), cdr->resumed, date);
    to = write_time(WRITE(to, ",\"ended\":"), call->ended, date);
    to = write_number(WRITE(to, ",\"duration_ms\":"), duration);
    to = write_number(WRITE(to, ",\"status\":"), call->status);
    to = write_quoted(WRITE(to, ",\"cause\":"), cdr->cause[0] ? text_of(cdr->cause) : TEXT(""));
    to = write_word(WRITE(to, ",\"ended_by\":"), ends[call->end]);
    to = write_media(WRITE(to, ",\"media\":"), call);
    to = WRITE(to, "}\n");
    out->length = (size_t)(to - out->data);
}
