/* What the lab can attempt. The names are those of --scenario and of the results. */
#pragma once

#define SCENARIO_LIST(X) \
    X(CALL, "call") \
    X(VOLTE, "volte") \
    X(CALL_IN, "call-in") \
    X(EMERGENCY, "emergency") \
    X(SMS, "sms") \
    X(SMS_IN, "sms-in") \
    X(OPTIONS_IN, "options-in") \
    X(REGISTER, "register") \
    X(REFRESH, "refresh") \
    X(DEREGISTER, "deregister")

#define AS_SCENARIO(symbol, name) SCENARIO_##symbol,
enum scenario {
    SCENARIO_LIST(AS_SCENARIO) SCENARIO_COUNT,
    SCENARIO_SWEEP = SCENARIO_COUNT /* an OPTIONS that is no part of the load */
};
#undef AS_SCENARIO

extern const char *const scenario_names[SCENARIO_COUNT];
