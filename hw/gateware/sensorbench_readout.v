// Stores each frame in the ring, or skips it whole: header, samples, and CRC.
//
// In a stream, a slot holds one packet, and a frame takes as many as it needs.
module sensorbench_readout #(
    parameter RING_BITS = 15
) (
    input  wire                 clk,
    input  wire                 halt,           // No run, or one that is just beginning.
    input  wire [31:0]          run,
    input  wire [31:0]          frame_limit,
    input  wire [RING_BITS-1:0] ring_slots,
    input  wire [RING_BITS-1:0] slot_words,
    output reg  [31:0]          frames_stored,
    output reg  [31:0]          frames_spoilt,

    input  wire                 streams,
    input  wire                 has_host,
    input  wire [15:0]          backlog,
    input  wire [15:0]          packets_held,
    output reg  [31:0]          packets_stored,
    output reg  [31:0]          frames_overrun,
    output reg                  nearly_full,

    output reg                  wants_frame,    // The next may be played.
    input  wire                 started,
    input  wire                 has_entry,
    input  wire [34:0]          entry,
    output wire                 take,

    output reg  [RING_BITS-1:0] ring_address,
    output wire                 ring_write,
    output reg  [31:0]          ring_word
);
    `include "sensorbench_map.vh"

    localparam [3:0] WAIT = 0, PUT_RUN = 1, PUT_COUNT = 2, PUT_NUMBER = 3, PUT_PACKET = 4,
                     PUT_SAMPLES = 5, PUT_TRAILER = 6, LET_CRC_SETTLE = 7, PUT_CRC = 8, COUNT = 9,
                     LET_HELD_FOLLOW = 10, REST = 11, NEXT_PACKET = 12;
    localparam [RING_BITS-1:0] TRAILER = PACKET_WORDS - 2;

    reg [3:0]           state;
    reg [31:0]          frames_played, crc_state;
    reg [RING_BITS-1:0] slot_start, last_slot;
    reg [21:0]          part;
    reg [7:0]           filled;
    reg [15:0]          most_held, many_held;
    reg                 has_room, has_played, under_way, storing, spoilt, put;
    reg                 has_slot, ended, in_last_slot;

    wire [31:0] next_crc_state;
    sensorbench_crc32 crc (.state(crc_state), .word(ring_word), .next_state(next_crc_state));

    wire keep_playing = |(run & KEEP_PLAYING) && has_played;
    wire [RING_BITS-1:0] slots_used = streams ? packets_stored[RING_BITS-1:0]
                                              : frames_stored[RING_BITS-1:0];
    assign ring_write = put && storing;
    assign take       = state == PUT_SAMPLES && has_entry;

    task put_word(input [31:0] word);
        {put, ring_word} <= {1'b1, word};
    endtask

    always @(posedge clk) begin
        last_slot    <= ring_slots - 1'b1;
        in_last_slot <= &(slots_used | ~last_slot);
        most_held    <= ring_slots - 2'd2;  // The count may be a packet behind.
        many_held    <= ring_slots - 3'd4;
        has_slot     <= packets_held <= most_held;
        nearly_full  <= packets_held >= many_held && storing;

        has_room    <= frames_stored < frame_limit && (!streams || has_host && packets_held <= backlog);
        wants_frame <= !under_way && !started && (has_room || keep_playing);
        if (started) under_way <= 1'b1;

        put <= 1'b0;
        if (put) begin
            ring_address <= ring_address + 1'b1;
            crc_state    <= next_crc_state;
        end

        if (state != WAIT && state != PUT_SAMPLES) state <= state + 1'b1;
        case (state)
            WAIT: if (has_entry) begin
                state        <= PUT_RUN;
                storing      <= has_room;
                ring_address <= slot_start;
                crc_state    <= ~32'd0;
                part         <= 0;
            end
            NEXT_PACKET: begin
                state        <= PUT_RUN;
                storing      <= storing && has_slot;
                ring_address <= slot_start;
                crc_state    <= ~32'd0;
                part         <= part + 1'b1;
                if (storing && !has_slot) frames_overrun <= frames_overrun + 1'b1;
            end
            PUT_RUN:    put_word(run);
            PUT_COUNT:  put_word(frames_stored);
            PUT_NUMBER: begin
                put_word(frames_played);
                filled <= 0;
                if (!streams) state <= PUT_SAMPLES;
            end
            PUT_PACKET: put_word(packets_stored);
            PUT_SAMPLES: if (has_entry) begin
                if (entry[34]) put_word(entry[31:0]);
                filled          <= filled + {7'd0, entry[34]};
                {ended, spoilt} <= entry[33:32];
                if (entry[33]) state <= streams ? PUT_TRAILER : LET_CRC_SETTLE;
                else if (streams && filled == PACKET_SAMPLE_WORDS - 1) state <= PUT_TRAILER;
            end
            PUT_TRAILER: begin
                put_word({ended && spoilt, ended, filled, part});
                ring_address <= slot_start | TRAILER;
            end
            LET_CRC_SETTLE: ;
            PUT_CRC: put_word(~crc_state);
            COUNT: begin
                if (storing && (streams || !spoilt))
                    slot_start <= in_last_slot ? 0 : slot_start + slot_words;
                if (storing && streams) packets_stored <= packets_stored + 1'b1;
                if (ended) begin
                    frames_played <= frames_played + 1'b1;
                    has_played    <= 1'b1;
                    if (spoilt) frames_spoilt <= frames_spoilt + 1'b1;
                    else if (storing) frames_stored <= frames_stored + 1'b1;
                end
                state <= !ended ? NEXT_PACKET : streams ? LET_HELD_FOLLOW : REST;
            end
            LET_HELD_FOLLOW: ;
            REST:    {state, under_way, storing} <= {WAIT, 2'b0};  // A clock for has_room to follow.
            default: state <= WAIT;
        endcase

        if (halt) begin
            state <= WAIT;
            {put, has_room, has_played, under_way, wants_frame, storing} <= 0;
            {packets_stored, frames_overrun} <= 0;
            {frames_stored, frames_spoilt, frames_played, slot_start} <= 0;
        end
    end
endmodule
