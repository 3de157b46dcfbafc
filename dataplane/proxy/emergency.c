#include "proxy/emergency.h"

#include "proxy/proxy.h"

enum { CALLBACK_SECONDS = 30 * 60 };

/* The national and the international form of a number end in the same this many digits. */
enum { MATCHED_DIGITS = 8, LEAST_DIGITS = 3 };

enum { UNIVERSAL_LENGTH = 3 };

/* TS 22.101 10.1.1: a phone takes these for emergencies anywhere. */
static bool is_universal(struct text dialled)
{
    return text_equal(dialled, TEXT("112")) || text_equal(dialled, TEXT("911"));
}

/* Some phones and exchanges put a '+' before whatever is dialled. */
static struct text without_plus(struct text number)
{
    return text_skip(number, text_starts_with(number, TEXT("+")));
}

size_t emergency_longest_number(const struct emergency_numbers *numbers)
{
    return numbers->longest > UNIVERSAL_LENGTH ? numbers->longest : UNIVERSAL_LENGTH;
}

struct text emergency_service_of(const struct emergency_numbers *numbers, const struct sip_uri *uri,
                                 bool (*applies)(unsigned partner, const void *context),
                                 const void *context)
{
    if (uri->scheme == SCHEME_URN) /* RFC 5031 4.2: also a sub-service that we do not know */
        return sip_uri_is_emergency(uri) ? uri->text : TEXT("");
    char storage[DIAL_STRING_SIZE + 1];
    struct builder out = {.data = storage,
                          .capacity = strlen("+") + emergency_longest_number(numbers)};
    sip_put_dialled(&out, uri);
    if (out.overflowed)
        return TEXT("");
    struct text dialled = without_plus(builder_text(&out));
    for (const struct emergency_number *number = numbers->list;
         number < numbers->list + numbers->count; number++)
        if (text_equal(dialled, without_plus(text_of(number->digits))) &&
            (!number->partner || (applies && applies(number->partner, context))))
            return text_of(number->urn);
    return is_universal(dialled) ? TEXT("urn:service:sos") : TEXT("");
}

/* 0 if the URI has no number. */
static uint64_t key_of(const struct proxy *proxy, enum caller_place place,
                       const struct sip_uri *uri)
{
    char storage[2 * DIAL_STRING_SIZE];
    struct builder out = BUILDER_OVER(storage);
    sip_put_dialled(&out, uri);
    struct text digits = without_plus(builder_text(&out));
    if (out.overflowed || digits.length < LEAST_DIGITS || !ascii_is_digit(text_end(digits)[-1]))
        return 0;
    if (digits.length > MATCHED_DIGITS)
        digits = text_skip(digits, digits.length - MATCHED_DIGITS);
    return fingerprint_text(&proxy->lasting_key, place, digits) | UINT64_C(1) << 32;
}

static uint32_t seconds_now(const struct proxy *proxy)
{
    return (uint32_t)(proxy->now / 1000);
}

/* Where two workers choose one way at once, one caller is lost, as it is from a full set. */
void emergency_note_caller(const struct proxy *proxy, enum caller_place place,
                           const struct sip_uri *caller)
{
    struct emergency_callers *callers = proxy->emergency_callers;
    uint64_t key = callers ? key_of(proxy, place, caller) : 0;
    if (!key)
        return;
    _Atomic uint64_t *set = callers->sets[key % CALLER_SETS];
    uint32_t expiry = seconds_now(proxy) + CALLBACK_SECONDS, soonest = UINT32_MAX;
    size_t chosen = 0;
    for (size_t way = 0; way < CALLER_WAYS; way++) {
        uint64_t entry = atomic_load_explicit(&set[way], memory_order_relaxed);
        if (entry >> 32 == key >> 32) {
            chosen = way;
            break;
        }
        if ((uint32_t)entry < soonest) {
            soonest = (uint32_t)entry;
            chosen = way;
        }
    }
    atomic_store_explicit(&set[chosen], key >> 32 << 32 | expiry, memory_order_relaxed);
    atomic_store_explicit(&callers->latest, expiry, memory_order_relaxed);
}

bool emergency_awaits_callbacks(const struct proxy *proxy)
{
    const struct emergency_callers *callers = proxy->emergency_callers;
    return callers &&
           atomic_load_explicit(&callers->latest, memory_order_relaxed) > seconds_now(proxy);
}

bool emergency_has_called(const struct proxy *proxy, enum caller_place place,
                          const struct sip_uri *user)
{
    uint64_t key = emergency_awaits_callbacks(proxy) ? key_of(proxy, place, user) : 0;
    for (size_t way = 0; key && way < CALLER_WAYS; way++) {
        uint64_t entry = atomic_load_explicit(
            &proxy->emergency_callers->sets[key % CALLER_SETS][way], memory_order_relaxed);
        if (entry >> 32 == key >> 32)
            return (uint32_t)entry > seconds_now(proxy);
    }
    return false;
}
