// Stores each frame in the ring, or skips it whole: header, samples, and CRC.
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

    localparam [3:0] WAIT = 0, PUT_RUN = 1, PUT_COUNT = 2, PUT_NUMBER = 3, PUT_SAMPLES = 4,
                     LET_CRC_SETTLE = 5, PUT_CRC = 6, COUNT = 7, REST = 8;

    reg [3:0]           state;
    reg [31:0]          frames_played, crc_state;
    reg [RING_BITS-1:0] slot_start;
    reg                 has_room, has_played, under_way, storing, spoilt, put;

    wire [31:0] next_crc_state;
    sensorbench_crc32 crc (.state(crc_state), .word(ring_word), .next_state(next_crc_state));

    wire keep_playing = |(run & KEEP_PLAYING) && has_played;
    wire in_last_slot = ((frames_stored[RING_BITS-1:0] + 1'b1) & (ring_slots - 1'b1)) == 0;
    assign ring_write = put && storing;
    assign take       = state == PUT_SAMPLES && has_entry;

    task put_word(input [31:0] word);
        {put, ring_word} <= {1'b1, word};
    endtask

    always @(posedge clk) begin
        has_room    <= frames_stored < frame_limit;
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
            end
            PUT_RUN:    put_word(run);
            PUT_COUNT:  put_word(frames_stored);
            PUT_NUMBER: put_word(frames_played);
            PUT_SAMPLES: if (has_entry) begin
                if (entry[34]) put_word(entry[31:0]);
                if (entry[33]) {state, spoilt} <= {LET_CRC_SETTLE, entry[32]};
            end
            LET_CRC_SETTLE: ;
            PUT_CRC: put_word(~crc_state);
            COUNT: begin
                frames_played <= frames_played + 1'b1;
                has_played    <= 1'b1;
                if (spoilt) frames_spoilt <= frames_spoilt + 1'b1;
                else if (storing) begin
                    frames_stored <= frames_stored + 1'b1;
                    slot_start    <= in_last_slot ? 0 : slot_start + slot_words;
                end
            end
            REST:    {state, under_way} <= {WAIT, 1'b0};  // A clock for has_room to follow.
            default: state <= WAIT;
        endcase

        if (halt) begin
            state <= WAIT;
            {put, has_room, has_played, under_way, wants_frame} <= 0;
            {frames_stored, frames_spoilt, frames_played, slot_start} <= 0;
        end
    end
endmodule
