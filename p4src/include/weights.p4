// Tables that the control plane reads. A compiler removes one that is never
// applied, so they are, even where no packet depends on them.

// A queue's weight, in kbit/s. The ceiling is for a scheduler behind the pipeline.
control P4CertWeight(in p4cert_t m, inout bool found, inout bit<32> rate) {
    P4CERT_NAME(set_weight) action set_weight(bit<32> weight, @unused bit<32> ceiling) {
        found = true;
        rate = weight;
    }

    P4CERT_NAME(queue_weight) table queue_weight {
        key = {
            m.port:  exact @name("port");
            m.class: exact @name("class");
        }
        actions = { set_weight; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_CELLS;
    }

    apply {
        queue_weight.apply();
    }
}

// Where the primary agent shows a standby that it is working.
control P4CertPulse(in bit<8> slot) {
    P4CERT_NAME(hold_lease) action hold_lease(@unused bit<64> term, @unused bit<64> nonce,
                                              @unused bit<32> beat, @unused bit<32> millis) {}

    P4CERT_NAME(primary_lease) table primary_lease {
        key = { slot: exact @name("slot"); }
        actions = { hold_lease; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 2;
    }

    apply {
        primary_lease.apply();
    }
}
