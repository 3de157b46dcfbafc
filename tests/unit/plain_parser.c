/* The parser once more, without its short cuts and under other names. */
#define SIP_SHORT_CUTS false
#define SCAN_FUNCTION plain_scan

#define sip_uri_scan plain_sip_uri_scan
#define sip_uri_parse plain_sip_uri_parse
#define sip_uri_parameter plain_sip_uri_parameter
#define sip_uri_transport plain_sip_uri_transport
#define sip_uri_port plain_sip_uri_port
#define sip_uri_endpoint plain_sip_uri_endpoint
#define sip_uri_destination plain_sip_uri_destination
#define sip_uri_hop_name plain_sip_uri_hop_name
#define sip_plain_number plain_sip_plain_number
#define sip_put_dialled plain_sip_put_dialled
#define sip_host_equal plain_sip_host_equal
#define sip_uri_parameters_equal plain_sip_uri_parameters_equal
#define sip_uri_equal plain_sip_uri_equal
#define sip_uri_equals_text plain_sip_uri_equals_text
#define sip_uri_is_emergency plain_sip_uri_is_emergency
#define sip_via_next plain_sip_via_next
#define sip_via_equal plain_sip_via_equal
#define sip_name_addr_next plain_sip_name_addr_next
#define sip_name_addr_parse plain_sip_name_addr_parse
#define sip_parse plain_sip_parse
#define sip_parse_outline plain_sip_parse_outline
#define sip_message_copy plain_sip_message_copy
#define sip_values_next plain_sip_values_next
#define sip_lists_token plain_sip_lists_token
#define sip_addresses_read plain_sip_addresses_read
#define sip_address_first plain_sip_address_first
#define sip_contact_uri plain_sip_contact_uri
#define sip_registers_for_emergency plain_sip_registers_for_emergency
#define sip_value_is plain_sip_value_is
#define sip_seconds plain_sip_seconds
#define sip_subscription_seconds plain_sip_subscription_seconds
#define sip_icid_of plain_sip_icid_of
#define sip_method_names plain_sip_method_names
#define sip_route_fingerprint plain_sip_route_fingerprint

#include "plain_parser.h"

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "sip/message.c"
#include "sip/name_addr.c"
#include "sip/route_value.c"
#include "sip/scanner_portable.c"
#include "sip/uri.c"
#include "sip/via.c"
/* NOLINTEND(bugprone-suspicious-include) */

#include "decoding.h"

void decode_plainly(const struct sip_scanner *scanner, struct text text, struct builder *out)
{
    decode(scanner, text, out);
}
