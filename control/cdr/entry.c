#include "cdr/entry.h"

#include "store/state_store.h"

enum { FORMAT = 3, LENGTH_SIZE = 2, SMALLEST_ENTRY = 12 };

#define LATEST_TIME ((UINT64_C(1) << 47) - 1) /* within the years of four digits */

static const struct record_key no_key;

static void serialize_date(struct serializer *serializer, uint64_t *time)
{
    *time = serialize_number(serializer, *time, LATEST_TIME);
}

static void serialize_call(struct serializer *serializer, uint8_t format, struct open_call *open)
{
    struct cdr *cdr = &open->cdr;
    struct call_record *call = &cdr->call;
    serialize_64(serializer, &call->dialog);
    serialize_date(serializer, &cdr->resumed);
    serialize_date(serializer, &call->started);
    serialize_date(serializer, &call->answered);
    serialize_string(serializer, cdr->from_peer, sizeof cdr->from_peer);
    serialize_string(serializer, cdr->to_peer, sizeof cdr->to_peer);
    serialize_16(serializer, &call->status);
    serialize_flag(serializer, &call->is_emergency);
    serialize_flag(serializer, &call->is_anchored);
    for (enum record_text which = 0; which < RECORD_TEXTS; which++) {
        struct text text = record_text(call, which);
        serialize_text(serializer, &text);
        record_set_text(call, which, text);
    }
    if (format >= 2)
        serialize_8(serializer, &call->caller_proof, CALLER_ASSERTED);
    if (format < 3) {
        open->known_until = cdr->resumed;
        return;
    }
    serialize_64(serializer, &open->skew);
    serialize_date(serializer, &open->known_until);
    serialize_64(serializer, &open->shared_in);
    serialize_64(serializer, &open->revised_in);
    serialize_date(serializer, &open->formerly_known_until);
    serialize_8(serializer, &call->shard, UINT8_MAX);
    serialize_8(serializer, &call->caller_side, MEDIA_SIDES - 1);
    serialize_text(serializer, &open->saved_dialog);
    serializer->is_malformed |= open->saved_dialog.length > SAVED_DIALOG_LIMIT;
}

void serialize_open_call(struct serializer *serializer, struct open_call *call)
{
    serialize_call(serializer, FORMAT, call);
}

static void serialize_end(struct serializer *serializer, struct cdr *cdr)
{
    struct media_quality *quality = &cdr->call.quality;
    serialize_date(serializer, &cdr->call.ended);
    serialize_8(serializer, &cdr->call.end, END_MEDIA_FAILED);
    serialize_string(serializer, cdr->cause, sizeof cdr->cause);
    if (!cdr->call.is_anchored)
        return;
    serialize_endpoint(serializer, &quality->gateway);
    for (unsigned side = 0; side < MEDIA_SIDES; side++) {
        struct party_quality *party = &quality->parties[side];
        serialize_32(serializer, &party->packets);
        serialize_32(serializer, &party->lost);
        serialize_16(serializer, &party->jitter);
        serialize_16(serializer, &party->round_trip);
        serialize_16(serializer, &party->score);
    }
}

static void serialize_entry(struct serializer *serializer, uint8_t format, struct entry *entry)
{
    entry->kind = (enum entry_kind)serialize_number(serializer, entry->kind,
                                                    format < 3 ? ENTRY_ALIVE : ENTRY_WRITTEN);
    switch (entry->kind) {
    case ENTRY_CALL:
        serialize_call(serializer, format, &entry->call);
        break;
    case ENTRY_END:
        serialize_64(serializer, &entry->call.cdr.call.dialog);
        break;
    case ENTRY_ALIVE:
        serialize_date(serializer, &entry->checkpoint.moment.calendar);
        entry->checkpoint.moment.steady = entry->checkpoint.moment.calendar;
        break;
    case ENTRY_CHECKPOINT:
        serialize_64(serializer, &entry->checkpoint.commit);
        serialize_moment(serializer, &entry->checkpoint.moment);
        serialize_64(serializer, &entry->checkpoint.site);
        serialize_64(serializer, &entry->checkpoint.batch);
        break;
    case ENTRY_WAITING_CDR:
        serialize_64(serializer, &entry->serial);
        serialize_64(serializer, &entry->batch);
        serialize_call(serializer, format, &entry->call);
        serialize_end(serializer, &entry->call.cdr);
        break;
    case ENTRY_WAITING_LINE:
        serialize_64(serializer, &entry->serial);
        serialize_text(serializer, &entry->line);
        serializer->is_malformed |= entry->line.length > CDR_LINE_SIZE;
        break;
    case ENTRY_WRITTEN:
        serialize_64(serializer, &entry->serial);
        break;
    }
}

struct text entry_put(struct builder *out, struct entry *entry)
{
    size_t start = out->length;
    put_text(out, (struct text){(const char[LENGTH_SIZE + 1]){0, 0, FORMAT}, LENGTH_SIZE + 1});
    serialize_entry(&(struct serializer){.out = out}, FORMAT, entry);
    record_finish(out, start + LENGTH_SIZE, &no_key);
    uint16_t length = htobe16((uint16_t)(out->length - start - LENGTH_SIZE));
    memcpy(out->data + start, &length, sizeof length);
    return text_skip(builder_text(out), start);
}

struct text entry_next(struct text *rest)
{
    uint16_t length = 0;
    if (rest->length >= sizeof length)
        memcpy(&length, rest->data, sizeof length);
    struct text bytes = {rest->data, LENGTH_SIZE + (size_t)be16toh(length)};
    if (bytes.length < SMALLEST_ENTRY || bytes.length > rest->length)
        return TEXT("");
    *rest = text_skip(*rest, bytes.length);
    return bytes;
}

bool entry_read(struct text bytes, struct entry *entry)
{
    struct serializer serializer = {0};
    uint8_t format;
    memset(entry, 0, sizeof *entry);
    if (bytes.length > ENTRY_LIMIT ||
        !record_open(text_skip(bytes, LENGTH_SIZE), &no_key, &format, &serializer.in))
        return false;
    serialize_entry(&serializer, format, entry);
    return format >= 1 && format <= FORMAT && serializer_is_done(&serializer);
}
