// The MT9V034 as it runs after a reset. Its pixel clock lags its own, and nothing ties it to ours.
// A pixel reads (row + column + the frame's number) % 1024.
module mt9v034 (
    input            sysclk, reset_bar,
    inout            scl, sda,
    output           pixclk,
    output reg       line_valid, frame_valid,
    output reg [9:0] data
);
    integer x, y, frames;

    assign #7.3 pixclk = !sysclk;
    assign sda = y == 481 ? 1'b0 : 1'bz;  // As if it acknowledged: the line must be free.

    always @(posedge sysclk)
        if (!reset_bar || !scl) {x, y, frames, line_valid, frame_valid} <= {32'd0, 32'd500, 34'd0};
        else begin
            x <= (x + 1) % (752 + 94);
            if (x == 752 + 93) y <= (y + 1) % (480 + 45);
            if (x == 0 && y == 480) frames <= frames + 1;
            frame_valid <= y < 480;
            line_valid  <= y < 480 && x >= 71 && x < 71 + 752;
            data        <= y + x - 71 + frames;
        end
endmodule
