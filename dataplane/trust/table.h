/* The trust domain (TS 24.229 4.4), for phones and peers alike: which neighbours a header or a
 * parameter may enter from and leave to, and which values of Privacy remove it on its way out
 * (RFC 5379 4.1). What has no row passes. docs/trust.md has the same table, and a test compares
 * the two by behaviour. */
#pragma once

#include "sip/privacy.h"

enum trust_party {
    PARTY_PHONE = 1,
    PARTY_PRIVILEGED = 2, /* a phone that is a privileged sender */
    PARTY_TRUSTED = 4,    /* a peer */
    PARTY_UNTRUSTED = 8,
};

enum {
    TRUST_NOBODY = 0,
    TRUST_PHONES = PARTY_PHONE | PARTY_PRIVILEGED,
    TRUST_PEERS = PARTY_TRUSTED | PARTY_UNTRUSTED,
    TRUST_ANYBODY = TRUST_PHONES | TRUST_PEERS,
    TRUST_TRUSTED = PARTY_TRUSTED,
    TRUST_ASSERTERS = PARTY_PRIVILEGED | PARTY_TRUSTED,
    TRUST_NETWORKS = PARTY_PRIVILEGED | TRUST_PEERS,
    TRUST_NO_STRANGER = TRUST_PHONES | PARTY_TRUSTED,
};

enum {
    WITHHELD_NEVER = 0,
    WITHHELD_IDENTITY = PRIVACY_ID | PRIVACY_HEADER | PRIVACY_USER,
    WITHHELD_USER = PRIVACY_USER,
    WITHHELD_HISTORY = PRIVACY_HISTORY | PRIVACY_HEADER | PRIVACY_SESSION,
};

/* Parameters and values have places in a set of headers too, beyond those of the headers. */
enum trust_parameter {
    HEADER_PARAMETER_CPC = HEADER_COUNT,
    HEADER_PARAMETER_OLI,
    HEADER_PARAMETER_VERSTAT,
    HEADER_PARAMETER_IOTL,
    HEADER_PARAMETER_INSTANCE,
    HEADER_PSAP_CALLBACK, /* the value of Priority (RFC 7090) */
    TRUST_ITEM_END
};

_Static_assert(TRUST_ITEM_END <= 128, "parameters fit a set of headers");

/* X(item, may enter from, may leave to, is withheld for, argument). A mark stands for a procedure
 * that removes more, by the header's value or its sender's own keys:
 *   (a) pcscf/trust.c, identity.c or priority.c   (b) ibcf/trust_domain.c   (c) trust/domain.c */
#define TRUST_TABLE(X, argument) \
    /* Who is calling, or answering */ \
    X(P_ASSERTED_IDENTITY, ASSERTERS, ANYBODY, IDENTITY, argument) \
    X(P_PREFERRED_IDENTITY, TRUSTED, PEERS, IDENTITY, argument) \
    X(REMOTE_PARTY_ID, ASSERTERS, ANYBODY, IDENTITY, argument) \
    X(ADDITIONAL_IDENTITY, ASSERTERS, NO_STRANGER, IDENTITY, argument) \
    X(IDENTITY, NETWORKS, ANYBODY, IDENTITY, argument) \
    X(IDENTITY_INFO, NETWORKS, ANYBODY, IDENTITY, argument) \
    X(REFERRED_BY, ANYBODY, ANYBODY, IDENTITY, argument) \
    X(ATTESTATION_INFO, TRUSTED, TRUSTED, NEVER, argument) \
    X(ORIGINATION_ID, TRUSTED, TRUSTED, NEVER, argument) \
    X(P_ATTESTATION_INDICATOR, TRUSTED, TRUSTED, NEVER, argument) \
    X(P_ORIGINATION_ID, TRUSTED, TRUSTED, NEVER, argument) \
    X(PARAMETER_VERSTAT, TRUSTED, ANYBODY, NEVER, argument) \
    X(PARAMETER_CPC, ASSERTERS, TRUSTED, NEVER, argument) \
    X(PARAMETER_OLI, ASSERTERS, TRUSTED, NEVER, argument) \
    X(PARAMETER_INSTANCE, ANYBODY, NO_STRANGER, IDENTITY, argument) /* (c) */ \
    X(SUBJECT, ANYBODY, ANYBODY, USER, argument) \
    X(CALL_INFO, ANYBODY, ANYBODY, USER, argument) \
    X(ORGANIZATION, ANYBODY, ANYBODY, USER, argument) \
    X(USER_AGENT, ANYBODY, ANYBODY, USER, argument) \
    X(SERVER, ANYBODY, ANYBODY, USER, argument) \
    X(REPLY_TO, ANYBODY, ANYBODY, IDENTITY, argument) \
    X(IN_REPLY_TO, ANYBODY, ANYBODY, USER, argument) \
    /* Who has been called */ \
    X(HISTORY_INFO, NETWORKS, ANYBODY, HISTORY, argument) \
    X(DIVERSION, NETWORKS, ANYBODY, HISTORY, argument) \
    X(CC_DIVERSION, NETWORKS, ANYBODY, HISTORY, argument) \
    X(P_DCS_REDIRECT, TRUSTED, TRUSTED, HISTORY, argument) \
    X(P_CALLED_PARTY_ID, PEERS, ANYBODY, NEVER, argument) \
    /* Where the user is */ \
    X(P_ACCESS_NETWORK_INFO, NO_STRANGER, TRUSTED, NEVER, argument) /* (a) */ \
    X(CELLULAR_NETWORK_INFO, NO_STRANGER, TRUSTED, NEVER, argument) \
    X(P_VISITED_NETWORK_ID, TRUSTED, PEERS, NEVER, argument) \
    /* Who pays */ \
    X(P_CHARGING_VECTOR, TRUSTED, TRUSTED, NEVER, argument) /* (b) */ \
    X(P_CHARGING_FUNCTION_ADDRESSES, NOBODY, NOBODY, NEVER, argument) \
    X(RELAYED_CHARGE, TRUSTED, TRUSTED, NEVER, argument) \
    X(P_CHARGE_INFO, TRUSTED, TRUSTED, IDENTITY, argument) \
    X(P_DCS_BILLING_INFO, TRUSTED, TRUSTED, IDENTITY, argument) \
    /* What the call is granted */ \
    X(RESOURCE_PRIORITY, NO_STRANGER, TRUSTED, NEVER, argument) /* (a) */ \
    X(PRIORITY_VERSTAT, TRUSTED, TRUSTED, NEVER, argument) \
    X(PSAP_CALLBACK, TRUSTED, ANYBODY, NEVER, argument) /* (b) */ \
    X(P_ASSERTED_SERVICE, TRUSTED, NO_STRANGER, NEVER, argument) \
    X(P_EARLY_MEDIA, NO_STRANGER, ANYBODY, NEVER, argument)                    /* (a) */ \
    X(P_PRIVATE_NETWORK_INDICATION, NO_STRANGER, NO_STRANGER, NEVER, argument) /* (a) (b) */ \
    X(FEATURE_CAPS, ASSERTERS, ANYBODY, NEVER, argument) \
    X(P_MEDIA_AUTHORIZATION, NOBODY, NOBODY, NEVER, argument) \
    X(PRIORITY_SHARE, TRUSTED, TRUSTED, NEVER, argument) \
    X(RESOURCE_SHARE, TRUSTED, TRUSTED, NEVER, argument) \
    /* How the network works */ \
    X(P_SERVED_USER, TRUSTED, TRUSTED, IDENTITY, argument) \
    X(P_PROFILE_KEY, TRUSTED, TRUSTED, NEVER, argument) \
    X(P_USER_DATABASE, NOBODY, NOBODY, NEVER, argument) \
    X(P_DCS_LAES, NOBODY, NOBODY, NEVER, argument) \
    X(RESTORATION_INFO, TRUSTED, TRUSTED, NEVER, argument) \
    X(SERVICE_INTERACT_INFO, TRUSTED, TRUSTED, NEVER, argument) \
    X(RESPONSE_SOURCE, TRUSTED, TRUSTED, NEVER, argument) \
    X(REASON, ANYBODY, TRUSTED, NEVER, argument) /* (c) */ \
    X(PARAMETER_IOTL, TRUSTED, TRUSTED, NEVER, argument) \
    X(PATH, PEERS, ANYBODY, NEVER, argument) \
    X(SERVICE_ROUTE, PEERS, ANYBODY, NEVER, argument) \
    X(P_ASSOCIATED_URI, PEERS, ANYBODY, NEVER, argument)

/* NOLINTNEXTLINE(bugprone-macro-parentheses): each row adds an operator and its operand. */
#define TRUST_IF(condition, id) | (sip_header_set)(condition) << (id)
#define TRUST_NOT_FROM(item, from, to, withheld, who) \
    TRUST_IF(!(TRUST_##from & (who)), HEADER_##item)
#define TRUST_NOT_TO(item, from, to, withheld, who) TRUST_IF(!(TRUST_##to & (who)), HEADER_##item)
#define TRUST_WITHHELD(item, from, to, withheld, kind) \
    TRUST_IF(WITHHELD_##withheld == (kind), HEADER_##item)

/* The table's columns, as constant sets. */
#define TRUST_BARRED_FROM(neighbour) (0 TRUST_TABLE(TRUST_NOT_FROM, neighbour))
#define TRUST_BARRED_TO(neighbour) (0 TRUST_TABLE(TRUST_NOT_TO, neighbour))
#define TRUST_WITHHELD_FOR(kind) (0 TRUST_TABLE(TRUST_WITHHELD, kind))

/* As the configuration and the manual spell it. */
static inline const char *trust_name_of(unsigned item)
{
    static const char *const parameters[] = {"cpc",  "oli",           "verstat",
                                             "iotl", "+sip.instance", "psap-callback"};
    return item < HEADER_COUNT ? sip_name_of((enum sip_header_id)item)
                               : parameters[item - HEADER_COUNT];
}
