// Sends the ring's packets to the host that asked, as far as it allows, and again if it asks.
//
// Requests are never held up, so that nothing can queue behind them in the Ethernet core.
module sensorbench_sender #(
    parameter RING_BITS = 15
) (
    input  wire                 clk,
    input  wire                 rst,
    input  wire                 halt,
    input  wire [31:0]          run,
    input  wire [15:0]          ring_slots,
    input  wire [15:0]          packets_stored,
    output reg  [15:0]          packets_held,   // Those that may not be written over.
    output reg                  has_host,

    input  wire                 request_valid,
    input  wire                 request_last,
    input  wire [31:0]          request_word,
    input  wire [47:0]          request_host,   // Its address and port.

    output wire [RING_BITS-1:0] ring_address,
    input  wire [31:0]          ring_word,      // Two clocks later.

    output wire                 packet_valid,
    input  wire                 packet_ready,
    output wire                 packet_last,
    output wire [31:0]          packet_word,
    output reg  [47:0]          packet_host
);
    // A request: RUN, two packet numbers, their complement, and any packets to send again.
    reg [31:0] word, offered;
    reg [47:0] asker, first_asker, host;
    reg [15:0] keep, limit;
    reg [1:0]  place;
    reg        valid, last, from_host, accepted;

    // One that comes late must not claim packets that have been written over since.
    wire [15:0] gain = offered[15:0] - keep;
    wire        is_good = word == ~offered && !gain[15];

    always @(posedge clk) begin
        {valid, last, word, asker} <= {request_valid, request_last, request_word, request_host};
        from_host <= request_host == host;
        if (valid) begin
            place <= last ? 2'd0 : place + {1'b0, place != 3};
            if (place == 0) first_asker <= asker;
            if (place == 0) accepted <= word == run && (from_host || !has_host);
            if (place == 1) offered <= word;
            if (place == 2 && accepted) begin
                accepted <= is_good;
                if (is_good) {limit, keep, host, has_host} <= {offered, first_asker, 1'b1};
            end
        end
        if (halt) {accepted, has_host, limit, keep} <= 0;
        if (rst) place <= 0;
    end

    localparam [2:0] CHOOSE = 0, CHECK = 1, SEND = 2, REST = 3, LOOK = 4;

    reg  [2:0]  state;
    reg  [15:0] sent, packet, oldest;
    reg  [7:0]  word_number;
    reg  [1:0]  reading, ending;
    reg         is_new, has_new, has_room, same_host;
    wire [15:0] again, allowed = sent - limit, unkept = keep - sent, unsent = packet - sent;
    wire [23:0] address = {packet, word_number};
    wire        has_again, half_full, reads = state == SEND && has_room;

    assign ring_address = address[RING_BITS-1:0];

    sensorbench_queue #(.WIDTH(16), .BITS(5)) asked_again (
        .clk(clk), .clear(halt), .put(valid && place == 3 && accepted), .in(word[15:0]),
        .half_full(), .has_entry(has_again), .out(again), .take(state == CHOOSE)
    );
    sensorbench_queue #(.WIDTH(33)) leaving (
        .clk(clk), .clear(rst), .put(reading[1]), .in({ending[1], ring_word}),
        .half_full(half_full), .has_entry(packet_valid), .out({packet_last, packet_word}),
        .take(packet_ready)
    );

    always @(posedge clk) begin
        oldest       <= unkept[15] ? keep : sent;
        packets_held <= packets_stored - oldest;
        has_new      <= sent != packets_stored && allowed[15];
        has_room     <= !half_full;
        reading      <= {reading[0], reads};
        ending       <= {ending[0], &word_number};
        if (reads) word_number <= word_number + 1'b1;

        case (state)
            CHOOSE: if (has_again || has_new) begin
                {is_new, packet} <= has_again ? {1'b0, again} : {1'b1, sent};
                state <= CHECK;
            end
            // One host's packets must have left before the next one's address takes its place.
            CHECK: if (!(is_new || unsent[15]) || !has_host) state <= CHOOSE;
            else if (same_host || (!packet_valid && reading == 0)) begin
                {packet, packet_host} <= {packet & (ring_slots - 1'b1), host};
                state <= SEND;
            end
            SEND: if (reads && &word_number) state <= REST;
            REST: {sent, state} <= {sent + {15'd0, is_new}, LOOK};
            default: state <= CHOOSE;  // A clock for has_new to follow.
        endcase

        // A packet that is under way is finished, or the Ethernet core would wait for its end.
        same_host <= packet_host == host;
        if (halt) {sent, is_new, has_new} <= 0;
        if (rst) {state, word_number, reading} <= 0;
    end
endmodule
