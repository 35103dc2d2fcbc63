// Records the pins and the die's answers around a trigger, in the first frame of a run that has one.
//
// There is an entry for each step and for each change, so a slow signal costs little.
module sensorbench_recorder #(
    parameter ENTRIES = 512  // A power of two.
) (
    input  wire                       clk,
    input  wire                       halt,
    input  wire [31:0]                trigger_step,
    input  wire [31:0]                trigger,
    output wire [31:0]                recorded,

    input  wire                       begins_step,   // These two come two clocks before the pins,
    input  wire                       begins_frame,
    input  wire                       playing,       // and this one comes one before.
    input  wire [95:0]                signals,       // From off the chip.

    input  wire [$clog2(ENTRIES)-1:0] read_entry,
    output wire [159:0]               read_words
);
    localparam BITS = $clog2(ENTRIES);

    reg [95:0]     loose, steady, seen, stored;
    reg [3:0]      steps, frames;
    reg [2:0]      plays;
    reg [31:0]     clocks, stored_clocks;
    reg [30:0]     step, stored_step;
    reg [5:0]      sixth;
    reg [BITS-1:0] head = 0, after;
    reg [BITS:0]   count;
    reg            changed, starts, in_frame, watched_before;
    reg            write, fresh, live, candidate, armed, triggered, done, at_frame_end;

    wire watched = sixth[trigger[6:4]];
    wire fires   = armed && !triggered && write && candidate;

    assign recorded = {done, at_frame_end, {13-BITS{1'b0}}, count, {16-BITS{1'b0}}, head};

    integer part;
    always @(posedge clk) begin
        {steady, loose} <= {loose, signals};
        {steps, frames, plays} <= {steps[2:0], begins_step, frames[2:0], begins_frame, plays[1:0], playing};

        seen     <= steady;
        changed  <= steady != seen || steps[3];
        starts   <= frames[3];
        in_frame <= plays[2] && (in_frame || frames[3]);
        clocks   <= frames[3] ? 32'd0 : clocks + 1'b1;
        if (steps[3]) step <= frames[3] ? 31'd0 : step + 1'b1;
        for (part = 0; part < 6; part = part + 1) sixth[part] <= steady[16*part + trigger[3:0]];

        {stored, stored_clocks, stored_step} <= {seen, clocks, step};
        {write, fresh, live} <= {changed && in_frame, starts, in_frame};
        watched_before <= watched;
        candidate      <= !trigger[7] || (watched != watched_before && watched == trigger[8]);
        armed          <= step == trigger_step[30:0] || (armed && !starts);

        if (!done) begin
            if (triggered && (fresh || !live)) {done, at_frame_end} <= 2'b11;
            else if (write) begin
                head  <= head + 1'b1;
                count <= fresh ? 1 : count + {{BITS{1'b0}}, !count[BITS]};
                after <= triggered ? after - 1'b1 : trigger[16 +: BITS];
                if (triggered && after == 1) done <= 1'b1;
                if (fires) triggered <= 1'b1;
            end
        end

        if (halt) {steps, frames, plays, in_frame, write, triggered, done, at_frame_end, count} <= 0;
    end

    wire [159:0] entry = {stored, fires, stored_step, stored_clocks};

    genvar k;
    generate
        for (k = 0; k < 5; k = k + 1) begin : column
            sensorbench_ram #(.WORDS(ENTRIES)) ram (
                .clk(clk), .a_address(head), .a_write(write && !done && !(triggered && fresh)),
                .a_in(entry[32*k +: 32]), .a_out(),
                .b_address(read_entry), .b_read(1'b1), .b_out(read_words[32*k +: 32])
            );
        end
    endgenerate
endmodule
